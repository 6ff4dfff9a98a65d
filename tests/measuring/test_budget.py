import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit

from tests.backends.outside import lab
from zne_exp import InputError, mitigate
from zne_exp.backends import Context, Depolarizing, Executor, FakeDevice
from zne_exp.circuits import parse_observable, workload_of
from zne_exp.measuring.allocation import budget_for
from zne_exp.measuring.budget import expected_error
from zne_exp.measuring.protocol import Protocol
from zne_exp.measuring.steps.gate_folding import term_decays

SUM = parse_observable("3*ZZ + XI + 0.01*YY + 2*II")(2)


def chain(pairs):
    circuit = QuantumCircuit(2)
    circuit.ry(1.2, 0)
    for _ in range(pairs):
        circuit.cx(0, 1)
        circuit.barrier()
    return circuit


@given(
    st.integers(2000, 10**9),
    st.sampled_from([0, 2, 7, 64]),
    st.integers(0, 3),
    st.booleans(),
    st.floats(0, 5),
)
def test_a_total_is_never_exceeded_and_little_is_left(total, twirls, references, adaptive, decay):
    protocol = Protocol(total_shots=total, twirls=twirls, readout_correction="measured", adaptive=adaptive)
    budget = budget_for(protocol, SUM, decay, references)
    assert total - budget.total // budget.shots < budget.total <= total
    assert budget.circuits.all() and budget.claimed["references"].all() and budget.claimed["calibration"] >= 2


def test_a_small_total_is_used_and_the_least_one_is_named():
    def budget(**shots):
        return budget_for(
            Protocol(**shots, twirls=64, readout_correction="measured", adaptive=True), SUM, 0.1, 1
        )

    for total in range(200, 1500, 37):
        assert 0.9 * total <= budget(total_shots=total).total <= total
    with pytest.raises(InputError, match=r"^shots=2 is too few.* at least 52\."):
        budget(shots=2)
    assert budget(total_shots=52).total == 52  # Four twirls for 3 x 3 points, 3 of a reference, and readout.


def test_the_papers_reduction_has_the_decay_of_its_native_gates():
    observable = parse_observable("ZI")(2)
    workload = workload_of(chain(20).reverse_bits(), "c", observable)
    compiled = FakeDevice(name="fake_sherbrooke", reduction="paper").compile(workload, Context())
    (pair,) = (error for (name, _), error in compiled.errors.items() if name == "ecr")
    assert 20 * pair <= term_decays(compiled, ("ZI",))[0] < 30 * pair


def test_the_machine_is_asked_for_no_more_than_the_total():
    spent = []

    def run(circuits, shots):
        spent.append(len(circuits) * shots)
        return lab.run(circuits, shots)

    options = dict(strategy="robust", twirls=4, references=1, total_shots=9000)
    table = mitigate(lab.circuit(), "IIZ + XXX", Executor(run), **options).measurements
    assert 8900 < sum(spent) == table["total_shots"][0] <= 9000
    with pytest.raises(InputError, match=r"total_shots=7 is too few.* at least 8"):
        mitigate(lab.circuit(), "IIZ", Executor(run), strategy="robust", total_shots=7)


def test_a_division_beats_equal_shares_and_its_error_is_foreseen(measure):
    backend, options = Depolarizing(two_qubit_error=0.02, one_qubit_error=0), dict(scale_factors=(1, 3, 5))
    observable = parse_observable("IZ")(2)
    spreads = []
    for shots in (dict(shots=10_000), dict(total_shots=30_000)):
        table = measure(chain(5), "IZ", backend, **options, **shots, repetitions=1).measurements
        x, y, sigma = (table[name].to_numpy() for name in ("scale_factor", "value", "stderr"))
        slopes = np.column_stack([y / np.cos(1.2), x * y]) / sigma[:, None]
        spreads.append(np.sqrt(np.linalg.inv(slopes.T @ slopes)[0, 0]))
    assert spreads[1] < 0.85 * spreads[0]
    compiled = backend.compile(workload_of(chain(5), "c", observable), Context())
    (decay,) = term_decays(compiled, (observable.terms[0].basis,))
    assert decay == pytest.approx(5 * 0.015)
    budget = budget_for(Protocol(**options, total_shots=30_000), observable, decay, 0)
    assert expected_error(budget, observable, decay) == pytest.approx(spreads[1], rel=0.1)


def test_heavier_bases_get_more_shots():
    zz, xi, yy = budget_for(Protocol(total_shots=10**6, twirls=64), SUM, 0.1, 0).circuits.sum(axis=0)[
        [0, 2, 1]
    ]
    assert (zz / xi, yy < xi / 5) == (pytest.approx(3, rel=0.15), True)


def test_deeper_circuits_get_milder_factors():
    tops = [
        mitigate(chain(pairs), "IZ", "depolarizing", scale_factors="adaptive")
        .measurements["scale_factor"]
        .max()
        for pairs in (3, 21, 61, 151, 301)
    ]
    assert tops == [7, 5, 3, 2, 1.5]


def test_shots_may_be_listed_by_factor():
    table = mitigate(
        chain(1), "IZ", "depolarizing", scale_factors=[1, 3, 5], shots=[5000, 2000, 3000]
    ).measurements
    assert table["shots"].tolist() == [5000, 2000, 3000]
    assert table["stderr"].tolist() == pytest.approx(
        np.sqrt((1 - table["value"] ** 2) / table["shots"]).tolist()
    )
    with pytest.raises(InputError, match="lists 2 numbers for 3 scale factors"):
        mitigate(chain(1), "IZ", "depolarizing", shots=[5000, 2000])
    backwards = mitigate(
        chain(1), "IZ", "depolarizing", scale_factors=[3, 1], shots=[5000, 2000]
    ).measurements
    assert backwards["shots"].tolist() == [2000, 5000]


def test_a_dry_run_says_what_a_budget_buys(cli):
    out = cli(
        "backend=depolarizing", "circuit=ghz", "strategy=robust", "total_shots=50000", "dry_run=true"
    ).out
    rows = dict(
        map(str.strip, line.strip().split("  ", 1)) for line in out.splitlines() if "  " in line.strip()
    )
    error = float(rows["Its expected standard error, from shots"].split()[-1])
    needed = float(rows["total_shots for an error of 0.001"].split()[-1].replace(",", ""))
    assert needed == pytest.approx(50_000 * (error / 0.001) ** 2, rel=0.1)
    assert 0.99 * 300_000 < int(rows["Shots to take"].replace(",", "")) <= 300_000
