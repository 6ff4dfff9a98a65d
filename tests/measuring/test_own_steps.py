"""A user's techniques and amplifiers. The examples are taken from the guide, as a user would."""

import math
import re
import shutil
import sys
import types
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZGate, XGate
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling, RemoveBarriers

from tests.backends.outside import lab
from zne_exp import InputError, mitigate
from zne_exp.backends import Depolarizing, Executor, IBMDevice
from zne_exp.measuring import Amplifier, Technique

pytestmark = pytest.mark.filterwarnings("ignore:A technique discards shots")

GUIDE = (Path(__file__).parents[2] / "docs/guides/extending.md").read_text()


def from_the_guide(file, name):
    names = {"__name__": __name__}
    exec(re.search(rf"# {file}\n(.*?)```", GUIDE, re.DOTALL)[1], names)
    return names[name]


ParticleNumber = from_the_guide("selection.py", "ParticleNumber")
RepeatedCX = from_the_guide("repeats.py", "RepeatedCX")
IDEAL = math.cos(0.8)


def hop():
    """One particle on two sites, with one CX. Z0 is cos 0.8."""
    circuit = QuantumCircuit(2)
    circuit.ry(0.8, 0)
    circuit.x(1)
    circuit.cx(0, 1)
    return circuit


def values(backend, **keys):
    keys = dict(scale_factors=[1, 5], shots=20_000, model="poly1") | keys
    return mitigate(hop(), "Z0", backend, **keys).measurements


@pytest.mark.parametrize("twirls", [0, 8])
@pytest.mark.parametrize("backend", [lab.noise(), Executor(lab.run)], ids=["simulator", "executor"])
def test_post_selection_gives_the_value_worked_by_hand(backend, twirls):
    """Of the fully mixed part 1 - w, half has one particle, and Z0 is 0 there."""
    table = values(backend, technique=ParticleNumber(1), twirls=twirls)
    expected = [IDEAL * w / (w + (1 - w) / 2) for w in (0.94, 0.94**5)]
    assert (abs(table["value"] - expected) < 4 * table["stderr"]).all()
    assert table["value"][1] - IDEAL * 0.94**5 > 6 * table["stderr"][1]


def test_post_selection_runs_in_ibms_local_mode(tmp_path):
    device = IBMDevice(name="fake_manila", transpilations=1)
    keys = dict(scale_factors=[1, 15], cache_dir=tmp_path)
    plain, selected = values(device, **keys), values(device, technique=ParticleNumber(1), **keys)
    assert (abs(selected["value"] - IDEAL) < abs(plain["value"] - IDEAL)).all()


def test_discarding_shots_draws_warnings_and_discarding_all_is_refused():
    with pytest.warns(UserWarning) as warned:
        values("fake_manila", technique=ParticleNumber(1), readout_correction=True)
    said = " ".join(str(one.message) for one in warned)
    assert "need not fall exponentially" in said and "removes readout error twice" in said
    with pytest.raises(InputError, match="ParticleNumber leaves no shot of the target circuit"):
        values("noiseless", technique=ParticleNumber(2))


def test_a_technique_gets_true_bitstrings_where_a_parity_would_do():
    seen = set()

    class Watch(Technique):
        def postprocess(self, samples):
            seen.update(tuple(row) for sample in samples for row in sample.bits.tolist())
            return samples

    mitigate(hop(), "ZZ", "noiseless", technique=Watch(), twirls=4)
    assert seen == {(0, 1), (1, 0)}


def test_an_edited_technique_finds_no_stale_values_and_buys_nothing(tmp_path):
    calls = []

    def keeping(bit):
        names = {"Technique": Technique}
        method = f"lambda self, samples: [one.where(one.bits[:, 0] == {bit}) for one in samples]"
        exec(f"class Keep(Technique): postprocess = {method}", names)
        device = Executor(lambda *job: calls.append(1) or lab.run(*job), name="trap")
        return values(device, technique=names["Keep"](), cache_dir=tmp_path)["value"].tolist()

    assert (keeping(0), keeping(1), len(calls)) == ([1, 1], [-1, -1], 1)


def test_hidden_settings_tell_techniques_apart(tmp_path):
    class Keep(Technique):
        def __init__(self, rule):
            self._rule = rule

        def postprocess(self, samples):
            return [one.where(self._rule(one.bits[:, 0])) for one in samples]

    def keeping(bit):
        return values("noiseless", technique=Keep(lambda bits: bits == bit), cache_dir=tmp_path)["value"][0]

    assert (keeping(0), keeping(1)) == (1, -1)


def test_a_change_to_code_out_of_sight_runs_the_new_circuits(tmp_path, monkeypatch):
    class Padded(Technique):
        def prepare(self, batch):
            return batch.rewritten(lambda circuit: lab.helper(circuit))

    def first_value(pairs):
        def helper(circuit):
            for _ in range(2 * pairs):
                circuit.cx(0, 1)
            return circuit

        monkeypatch.setattr(lab, "helper", helper, raising=False)
        return values(Executor(lab.run, name="trap"), technique=Padded(), cache_dir=tmp_path)["value"][0]

    assert first_value(0) == pytest.approx(IDEAL * 0.94, abs=0.025)
    shutil.rmtree(tmp_path / "measurements")
    assert first_value(5) == pytest.approx(IDEAL * 0.94**11, abs=0.025)


@pytest.mark.parametrize("keys", [{}, dict(twirls=4, references=1)])
def test_the_guides_amplifier_does_what_folding_two_qubit_gates_does(keys):
    backend, keys = Depolarizing(one_qubit_error=0), keys | dict(scale_factors=[1, 3, 5], shots=10**10)
    own, folded = (
        values(backend, amplifier=RepeatedCX(), **keys),
        values(backend, folding="two_qubit", **keys),
    )
    assert own["value"].tolist() == pytest.approx([IDEAL * 0.99**factor for factor in (1, 3, 5)], abs=1e-4)
    for column in ("two_qubit_count", "realised_scale_factor"):
        assert own[column].tolist() == folded[column].tolist()


@dataclass
class Rewrite(Technique):
    function: object

    def prepare(self, batch):
        return batch.rewritten(self.function)


def test_rewritten_circuits_are_translated_and_not_optimised():
    def echoed(circuit):
        circuit.h([0, 0])
        return circuit

    plain, longer = values("noiseless"), values("noiseless", technique=[Rewrite(echoed)])
    assert (longer["gate_count"] - plain["gate_count"]).tolist() == [6, 6]
    assert longer["value"].tolist() == pytest.approx([IDEAL] * 2, abs=0.025)


def swapped(circuit):
    circuit.swap(0, 1)
    return circuit


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (dict(technique=ParticleNumber), "must be an instance"),
        (dict(amplifier=RepeatedCX(), scale_factors=[1, 2]), "At scale factor 2 the amplifier changes"),
        (dict(technique=RepeatedCX()), "Give it as amplifier"),
        (dict(amplifier=ParticleNumber(1)), f"subclass of zne_exp.measuring.{Amplifier.__name__}"),
        (dict(technique=Rewrite(lambda circuit: None)), "must return a QuantumCircuit"),
        (dict(technique=Rewrite(lambda circuit: QuantumCircuit(3))), "and returned 3"),
        (dict(technique=Rewrite(lambda circuit: circuit.measure_all(False))), "Measuring is added later"),
        (dict(technique=Rewrite(swapped)), "'swap' on qubits"),
        (dict(technique=type("Lazy", (Technique,), {"prepare": lambda *_: None})()), "must return a Batch"),
        (dict(technique=type("Lazy", (Technique,), {"postprocess": lambda *_: None})()), "a sample for each"),
        (
            dict(technique=type("One", (Technique,), {"construct_circuits": lambda _, c, *__: c})()),
            "a list of",
        ),
        (
            dict(technique=type("Lazy", (Technique,), {"combine_results": lambda *_: None})()),
            "return a number",
        ),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        values("noiseless", **keys)


@pytest.mark.parametrize("strategy", ["plain", "robust"])
def test_a_rewrite_that_changes_the_state_is_refused(strategy):
    def rounding(circuit):
        changed = circuit.copy_empty_like()
        for item in circuit.data:
            changed.append(item.replace(operation=RZGate(round(item.params[0]))) if item.params else item)
        return changed

    with pytest.raises(InputError, match="given to `rewritten` changes the circuit's noise-free state"):
        values("noiseless", technique=Rewrite(rounding), strategy=strategy)


@pytest.mark.parametrize("changed", ["own", "imported", "function", "class"])
def test_an_edit_to_a_modules_data_gives_a_fresh_result(changed, tmp_path, monkeypatch):
    settings = types.ModuleType("settings")
    settings.__file__ = str(tmp_path / "settings.py")
    monkeypatch.setitem(sys.modules, "settings", settings)
    reading = {"own": "KEEP", "imported": "settings.KEEP", "function": "kept()", "class": "Rule.KEEP"}[
        changed
    ]

    def keeping(bit):
        exec(f"KEEP = [{bit}]\ndef kept(): return KEEP", vars(settings))
        names = {"__name__": "mine", "Technique": Technique, "np": np, "settings": settings}
        names |= {"KEEP": [bit], "kept": settings.kept}
        method = f"lambda self, samples: [one.where(np.isin(one.bits[:, 0], {reading})) for one in samples]"
        exec(f"class Rule: KEEP = np.array([{bit}])\nclass Keep(Technique): postprocess = {method}", names)
        return values("noiseless", technique=names["Keep"](), cache_dir=tmp_path)["value"][0]

    assert (keeping(0), keeping(1)) == (1, -1)


def test_the_share_that_post_selection_keeps_is_shown():
    """Half of the fully mixed part 1 - w has one particle."""
    with pytest.warns(UserWarning, match=r"kept 8\d% to 97% of them"):
        table = values(lab.noise(), technique=ParticleNumber(1))
    assert table["kept_share"].tolist() == pytest.approx([(1 + w) / 2 for w in (0.94, 0.94**5)], abs=0.01)


def test_mitiqs_folding_serves_as_an_amplifier():
    scaling = pytest.importorskip("mitiq.zne.scaling")

    class Global(Amplifier):
        def amplify(self, circuit, factor, rng):
            return scaling.fold_global(circuit, factor)

    table = values(Depolarizing(one_qubit_error=0), amplifier=Global(), shots=10**10)
    assert table["value"].tolist() == pytest.approx([IDEAL * 0.99, IDEAL * 0.99**5], abs=1e-4)


def staircase():
    """Qubit 0 waits while the others work. Z0 is cos 0.8."""
    circuit = QuantumCircuit(4)
    circuit.ry(0.8, 0)
    for qubit in (0, 1, 2, 2, 1, 0):
        circuit.cx(qubit, qubit + 1)
        circuit.ry(0.3, qubit + 1)
    return circuit


def qiskits_decoupling(target):
    padding = PadDynamicalDecoupling(target=target, dd_sequence=[XGate(), XGate()])
    return PassManager([ALAPScheduleAnalysis(target=target), padding]).run


def mitiqs_decoupling(target):
    ddd = pytest.importorskip("mitiq.ddd")
    return lambda circuit: ddd.insert_ddd_sequences(circuit, ddd.rules.xx)


@pytest.mark.filterwarnings("ignore:A technique has left")
@pytest.mark.parametrize("strategy", ["plain", "robust"])
@pytest.mark.parametrize("decoupling", [qiskits_decoupling, mitiqs_decoupling])
def test_other_tools_decoupling_runs_once_for_each_circuit(decoupling, strategy):
    pulses = []

    class Decoupled(Technique):
        def prepare(self, batch):
            def pad(circuit):
                padded = decoupling(batch.target)(circuit)
                pulses.append(padded.count_ops()["x"] - circuit.count_ops().get("x", 0))
                return padded

            return batch.rewritten(pad)

    keys = dict(strategy=strategy, scale_factors=[1, 3, 5], readout_correction=True, references=0)
    found, without = (
        mitigate(staircase(), "Z0+0*X0", "fake_manila", technique=one, **keys) for one in (Decoupled(), None)
    )
    assert len(pulses) == 3 and min(pulses) > 0
    assert (found.measurements["gate_count"] >= without.measurements["gate_count"] + pulses).all()
    assert found.value == pytest.approx(IDEAL, abs=0.04)


def test_circuits_that_lose_their_layers_are_twirled_gate_by_gate():
    backend = Depolarizing(one_qubit_error=0)
    with pytest.warns(UserWarning, match="has left 'cx' between two layers"):
        table = values(
            backend,
            technique=Rewrite(lambda circuit: RemoveBarriers()(circuit)),
            folding="layers",
            twirls=8,
            shots=10**10,
        )
    assert table["value"].tolist() == pytest.approx([IDEAL * 0.99, IDEAL * 0.99**5], abs=1e-4)
    assert table["twirl_count"].tolist() == [8, 8]


def test_an_amplifier_that_adds_no_gates_is_told_only_to_fit_against_the_nominal_factors():
    class Waiting(Amplifier):
        def amplify(self, circuit, factor, rng):
            circuit.delay(1000 * (factor - 1), unit="ns")
            return circuit

    keys = dict(amplifier=Waiting(), scale_factors=[1, 3, 5])
    with pytest.warns(UserWarning, match="set fit_against=nominal"):
        values("fake_manila", **keys)
    with warnings.catch_warnings(action="error"):
        values("fake_manila", fit_against="nominal", **keys)
