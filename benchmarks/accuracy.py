"""`auto` beside the paper's best model, Mitiq's and Qiskit Runtime's, for docs/reference/auto.md.

No simulated circuit here was used to fit the constants of `auto`. The hardware files were.
"""

import warnings
from functools import partial
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
from scipy.stats import gmean

from benchmarks._data import DataSet, factor_sets, hardware
from benchmarks._lbfgsb import plain_lbfgsb
from benchmarks._measure import data_set, measure, on_realistic_devices
from benchmarks._scores import Score, paper_error, print_table, range_score, score, unmitigated_error
from benchmarks._sums import sums
from benchmarks.harness import Result, cpu_seconds
from zne_exp.analysis.metrics import MODEL_INTERVAL, RANGE
from zne_exp.circuits import GHZ, CircuitFiles, MQTBench, RandomCircuits, WState
from zne_exp.extrapolation.names import resolve
from zne_exp.fitting import Fitter
from zne_exp.tables.measurements import Chunk

_AUTO = ("auto", "auto_unpooled")
_MITIQ = {"linear": "poly1", "Richardson": "richardson", "exp, fixed": "exp_fixed", "exp, free": "exp"}
_ALGORITHMS = ("bv", "dj", "qaoa", "qft", "qnn", "qpeexact", "vqe_real_amp", "vqe_su2")
_H2 = Path(__file__).parents[1] / "examples" / "h2"


def _random(qubits: tuple[int, ...], depths: tuple[int, ...]) -> RandomCircuits:
    """Take the first 20 circuits of each size. One bin spans all ideal values, so none is preferred."""
    return RandomCircuits(qubits, depths, bin_width=2, per_bin=20)


def run(quick: bool = False) -> list[Result]:
    circuits = _random((2, 3), (10,)) if quick else _random((2, 3, 4, 5, 6), (10, 20, 40))
    sources = [[data.thinned(100) if quick else data] for data in hardware()]
    for backend in ("fake_algiers", "fake_fez"):
        chunk = measure(backend, [circuits], scale_factors=(1, 2, 3, 4, 5))
        sources.append(factor_sets(data_set(backend, chunk)))
    sets = [data for source in sources for data in source]
    others = [*_other_kinds(quick), *on_realistic_devices(first_seed=51, count=6 if quick else 120)]
    scores = _compare([*sets, *others])
    _ranges([*sets, *others], scores)
    _ranges_of_sums(quick)

    results = []
    for model in _AUTO:
        ratios = [
            gmean([scores[data][model].error / paper_error(data) for data in source]) for source in sources
        ]
        name = f"{model}, geometric mean over {len(sources)} sources"
        results.append(Result(name, gmean(ratios), 1.0, "the paper's best", "", 1 / 0.85))
        for peer, error, limit in (
            ("the paper's best", paper_error, 1.15),
            ("unmitigated", unmitigated_error, 1.1),
        ):
            worst = max(sets, key=lambda data: scores[data][model].error / error(data))
            name = f"{model}, worst set ({worst.name})"
            results.append(Result(name, scores[worst][model].error, error(worst), peer, "MAE", 1 / limit))
    results += _speed(sources[-1][0], quick)
    results += _shallow_circuits(quick)
    _hydrogen(quick)
    _realised_factors(quick)
    return results


def _other_kinds(quick: bool) -> list[DataSet]:
    """Measure a third device, and circuits and observables unlike any that the constants were fitted to."""
    on_kingston = partial(measure, "fake_kingston", repetitions=3)
    states = [family((3, 4) if quick else (3, 4, 5, 6, 7)) for family in (GHZ, WState)]
    entangled = data_set("fake_kingston GHZ and W", on_kingston(states), on_kingston(states, "X"))
    if quick:
        return [entangled]
    algorithms = [MQTBench(name, (4, 5, 6)) for name in _ALGORITHMS]
    return [
        data_set("fake_kingston random", on_kingston([_random((3, 5, 7), (5, 15))], repetitions=1)),
        entangled,
        data_set("fake_kingston MQT Bench", on_kingston(algorithms), on_kingston(algorithms, "X")),
    ]


def _compare(sets: list[DataSet]) -> dict[DataSet, dict[str, Score]]:
    """Print every method's error on the same values at their nominal factors."""
    ours = {data: {model: score(data, model) for model in _AUTO} for data in sets}
    mitiq = {name: model for name, model in _MITIQ.items() if model != "exp" or find_spec("mitiq")}
    rows = []
    for data in sets:
        peers = [score(data, model, bounded=False) for model in mitiq.values()]
        scores = [*ours[data].values(), score(data, "polyexp1_fixed", solver="paper"), *peers, _qiskit(data)]
        rows.append([data.name, f"{len(data):,}", f"{unmitigated_error(data):.3f}", *map(_cell, scores)])
    methods = [*_AUTO, "the paper's best", *(f"Mitiq {name}" for name in mitiq), "Qiskit Runtime"]
    print_table(
        "Mean absolute error (and the share of fits that failed)",
        ["set", "cases", "unmitigated", *methods],
        rows,
    )
    return ours


def _ranges(sets: list[DataSet], auto: dict[DataSet, dict[str, Score]]) -> None:
    rows = [
        [
            data.name,
            *(
                result.interval
                for result in (score(data, "polyexp1_fixed"), range_score(data), *auto[data].values())
            ),
        ]
        for data in sets
    ]
    header = ["set", "the default model's interval", "its range", *_AUTO]
    print_table("The share that hold the ideal value (and their mean width)", header, rows)


def _ranges_of_sums(quick: bool) -> None:
    rows = []
    for name, chunk in sums(quick).items():
        ranges = [_pipeline(chunk, model, RANGE).interval for model in ("polyexp1_fixed", "poly1")]
        default = _pipeline(chunk, "polyexp1_fixed")
        rows.append([name, str(chunk.measurements["case_id"].nunique()), f"{default.error:.3f}", *ranges])
    header = ["sum", "cases", "the default model's error", "its range", "the range of poly1"]
    print_table("Sums: the share of ranges that hold the ideal value (and their mean width)", header, rows)


def _cell(result: Score) -> str:
    if result.failed == 1:
        return "too few points"
    error = f"{result.error:.3f}" if result.error < 10 else f"{result.error:.1e}"
    return error + (f" ({result.failed:.0%})" if result.failed >= 0.005 else "")


def _qiskit(data: DataSet) -> Score:
    """Call the code behind Qiskit Runtime's client-side Estimator, with its default extrapolators.

    Its exponential decays to zero, so it is given the values less their asymptote.
    """
    from qiskit_mitigation.zne.extrapolation import _process_extrapolated_expectation_values as extrapolated

    cases = zip(
        data.values - data.asymptote[:, None], data.stderr, data.scale_factors, data.lower, strict=True
    )
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        values = [
            extrapolated(y, stderr, "Z" if lower < 0 else "0", x, ("exponential", "linear"))[0]
            for y, stderr, x, lower in cases
        ]
    return Score.of(data.ideal, np.array(values) + data.asymptote)


def _speed(data: DataSet, quick: bool) -> list[Result]:
    few = data.thinned(20 if quick else 300)
    rows = list(zip(few.scale_factors, few.values, strict=True))
    peers = {
        "SciPy L-BFGS-B": cpu_seconds(lambda: [plain_lbfgsb("polyexp1_fixed", *row) for row in rows]),
        "solver=paper": cpu_seconds(partial(few.fit, "polyexp1_fixed", solver="paper")),
    }
    copies = 4 if quick else 40
    many = DataSet("many", *(np.concatenate([array] * copies) for array in list(vars(data).values())[1:]))
    ours = {len(batch): cpu_seconds(partial(batch.fit, "auto"), 2) / len(batch) for batch in (data, many)}
    return [
        Result(
            f"auto, a case in a batch of {size:,}",
            cost,
            total / len(few),
            peer,
            floor=20 if "SciPy" in peer else None,
        )
        for (size, cost), (peer, total) in product(ours.items(), peers.items())
    ]


def _pipeline(chunk: Chunk, model: str, ends: tuple[str, str] = MODEL_INTERVAL, **options: object) -> Score:
    estimates, _ = Fitter(resolve(model), **options)(chunk)
    return Score.of(*(estimates[name].to_numpy(float) for name in ("ideal", "estimate", *ends)))


def _shallow_circuits(quick: bool) -> list[Result]:
    """Compare the paper's procedure with readout correction and realised factors, at equal shots."""
    rows, results = [], []
    for observable in "Z" if quick else "ZX":
        states = [GHZ((4, 5) if quick else (4, 5, 6, 7, 8))]
        ghz = partial(measure, "fake_fez", states, observable, repetitions=3 if quick else 20)
        paper = _pipeline(ghz(folding="paper"), "polyexp1_fixed", solver="paper").error
        errors = {
            (model, corrected): _pipeline(ghz(readout_correction=corrected), model).error
            for corrected in (False, True)
            for model in ("polyexp1_fixed", "auto")
        }
        rows.append([observable, *(f"{error:.4f}" for error in (paper, *errors.values()))])
        for model in ("polyexp1_fixed", "auto"):
            name = f"GHZ, {observable}, {model} with readout correction"
            results.append(Result(name, errors[model, True], paper, "the paper's procedure", "MAE", 2))
    header = [
        "observable",
        "the paper's procedure",
        "polyexp1_fixed",
        "auto",
        "polyexp1_fixed, corrected",
        "auto, corrected",
    ]
    print_table("GHZ states on fake_fez: mean absolute error", header, rows)
    return results


def _hydrogen(quick: bool) -> None:
    circuit, rows = CircuitFiles(str(_H2 / "ansatz.qasm"), parameters=(-0.223537,)), []
    for backend, corrected in product(["fake_fez"] if quick else ["fake_algiers", "fake_fez"], (False, True)):
        chunk = measure(
            backend,
            [circuit],
            str(_H2 / "hamiltonian.txt"),
            scale_factors=(1, 3, 5),
            repetitions=30,
            readout_correction=corrected,
        )
        scores = [_pipeline(chunk, model) for model in ("polyexp1_fixed", "auto")]
        cells = [cell for s in scores for cell in (f"{s.error:.4f}", f"{s.held:.0%} ({s.width:.3f})")]
        rows.append(
            [backend + ", corrected" * corrected, f"{unmitigated_error(data_set('', chunk)):.4f}", *cells]
        )
    header = ["device", "unmitigated", "polyexp1_fixed", "its intervals", "auto", "its intervals"]
    print_table("The energy of H2: mean absolute error in hartree", header, rows)


def _realised_factors(quick: bool) -> None:
    """Fit the same values against both kinds of factor. Readout is corrected, lest it hide the effect."""
    depths = {"shallow": _random((2, 3, 4), (3,)), "deep": _random((3, 4, 5), (20,))}
    factors = {"1, 1.3, 1.6": [0, 1, 2], "1, 2, 3": [0, 3, 4]}
    rows = []
    for folding, depth in product(("random", "two_qubit", "paper"), ["shallow"] if quick else depths):
        settings = dict(
            scale_factors=(1, 1.3, 1.6, 2, 3), folding=folding, repetitions=3, readout_correction=True
        )
        chunk = measure("fake_fez", [depths[depth]], **settings)
        both = [data_set("", chunk, realised=realised) for realised in (False, True)]
        row = [folding, depth]
        for kept, model in product(factors.values(), ("polyexp1_fixed", "auto")):
            errors = np.array([np.abs(data.at(kept).fit(model).value - data.ideal) for data in both])
            nominal, realised = errors[:, np.isfinite(errors).all(axis=0)].mean(axis=1)
            row.append(f"{nominal:.3f} / {realised:.3f}")
        rows.append(row)
    header = [f"{model} at {name}" for name, model in product(factors, ("polyexp1_fixed", "auto"))]
    print_table(
        "Mean absolute error against nominal / realised factors", ["folding", "circuits", *header], rows
    )
