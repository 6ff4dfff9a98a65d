"""How often the range holds, beside the last release's, for docs/reference/auto.md.

No case is chosen by its ideal value. The simulated devices and seeds chose no constant, nor did the families
in `HELD_OUT` or the file `sums/thermal.csv`. The other hardware files and H4 did.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from qiskit import QuantumCircuit
from scipy.stats import gmean

from benchmarks import _studies
from benchmarks._circuits import HELD_OUT
from benchmarks._data import data_tables
from benchmarks._hamiltonians import heisenberg, molecule
from benchmarks._measure import measure
from benchmarks._release import released_estimates
from benchmarks._scores import Score, print_table
from benchmarks._studies import JUDGING, ROBUST, SHOTS
from benchmarks.harness import Result
from zne_exp import Estimator
from zne_exp.backends import RepairedDevice
from zne_exp.circuits import CircuitFiles, Trotter
from zne_exp.extrapolation.bayes.constants import GATE_TWIRLED_MISFIT, TWIRLED_MISFIT
from zne_exp.extrapolation.names import resolve
from zne_exp.fitting import Fitter
from zne_exp.fitting.given_sums import with_sums
from zne_exp.runs.presets import option
from zne_exp.tables.measurements import Chunk

_H4 = Path(__file__).parents[1] / "examples" / "h4"
_HEADER = ["set", "cases", "unmitigated", "error", "range holds", "mean width", "interval score"]
_NEAR_ZERO = 0.2


@dataclass(frozen=True)
class _Fits:
    """Our estimates of some measurements, and the release's."""

    ours: pd.DataFrame
    released: pd.DataFrame

    @classmethod
    def of(cls, chunks: Sequence[Chunk], model: str, quick: bool) -> "_Fits":
        """Fit each chunk by itself. A quick run takes our fit twice, and so need not compile the release."""
        ours = pd.concat([Fitter(resolve(model))(chunk)[0] for chunk in chunks], ignore_index=True)
        return cls(ours, ours if quick else released_estimates(chunks, model))

    def __getitem__(self, cases: pd.Series) -> "_Fits":
        return _Fits(self.ours[cases], self.released[cases])

    @property
    def scores(self) -> tuple[Score, Score]:
        return Score.of_table(self.ours), Score.of_table(self.released)

    def row(self, name: str) -> list[str]:
        ours, released = self.scores
        return [
            name,
            f"{len(self.ours):,}",
            f"{(self.ours['unmitigated'] - self.ours['ideal']).abs().mean():.3f}",
            f"{ours.error:.4f} ({released.error:.4f})",
            f"{ours.held:.1%} ({released.held:.1%})",
            f"{ours.width:.3f} ({released.width:.3f})",
            f"{ours.interval_score:.3f} ({released.interval_score:.3f})",
        ]


def _misses(name: str, fits: _Fits, allowed: float) -> Result:
    """Count at least one miss, so that the ratio is finite."""
    missed = max(1 - fits.scores[0].held, 1 / len(fits.ours))
    return Result(f"{name}: share of ranges that miss", missed, allowed, "the aim", "", 1)


def _single_observables(kind: str, quick: bool) -> list[Result]:
    studies = list(_studies.single_observables(JUDGING, kind, 2 if quick else 600))
    fits = _Fits.of([study.chunk for study in studies], "exp_guided", quick)
    traits, size = pd.DataFrame(study.traits for study in studies), fits.ours["ideal"].abs()
    slices = {
        "shallow": ~traits["is_deep"],
        "deep": traits["is_deep"],
        "near 0": size < _NEAR_ZERO,
        "near 0, but not 0 by symmetry": size.between(1e-9, _NEAR_ZERO),
        "not near 0": size >= _NEAR_ZERO,
        **{f"{shots:,} shots": traits["shots"] == shots for shots in SHOTS},
        "families that chose no constant": traits["family"].isin(HELD_OUT),
    }
    others = {
        **{name: traits[trait] == name for trait in ("family", "device") for name in traits[trait].unique()},
        "flagged": fits.ours["flags"] != "",
        "not flagged": fits.ours["flags"] == "",
    }
    rows = [fits[cases].row(name) for name, cases in (slices | others).items() if cases.any()]
    print_table(f"Single observables, robust, {kind}", _HEADER, [fits.row("all"), *rows])
    ours, released = fits.scores
    worst = min((name for name in slices if slices[name].any()), key=lambda n: fits[slices[n]].scores[0].held)
    return [
        _misses(kind, fits, 0.07),
        _misses(f"{kind}, worst slice ({worst})", fits[slices[worst]], 0.1),
        Result(f"{kind}: error", ours.error, released.error, "the release", "MAE", 1),
        Result(
            f"{kind}: interval score", ours.interval_score, released.interval_score, "the release", "", 1.25
        ),
    ]


def _together(quick: bool) -> None:
    """Judge cases that are fitted together, and the other ways of measuring."""
    sizes = {
        (_studies.energies, "robust"): 60,
        (_studies.lists, "robust"): 60,
        (_studies.scans, "robust"): 16,
        (_studies.single_observables, "twirled gates"): 120,
        (_studies.single_observables, "plain"): 240,
        (_studies.energies, "plain"): 30,
    }
    rows = []
    for ((studies, way), number), kind in product(
        sizes.items(), ["harsh"] if quick else ["realistic", "harsh"]
    ):
        chunks = [study.chunk for study in studies(JUDGING, kind, 1 if quick else number, way)]
        for model in ("auto", "polyexp1_fixed") if way == "plain" else ("exp_guided",):
            name = f"{studies.__name__.replace('_', ' ')}, {way}, {model}, {kind}"
            rows.append(_Fits.of(chunks, model, quick).row(name))
    print_table("Sums, lists, scans and other strategies", _HEADER, rows)


def _apart(table: pd.DataFrame) -> list[Chunk]:
    return [Chunk(rows.reset_index(drop=True)) for _, rows in table.groupby("case_id", sort=False)]


def _older_hardware() -> list[Result]:
    """Fit each file as one batch, and 300 of its cases one by one."""
    rows, ratios = [], {}
    for folder, model, misfit in (("hardware", "auto", 1.0), ("twirled", "exp_guided", TWIRLED_MISFIT)):
        for name, table in data_tables(folder).items():
            table = table.filter(
                ["case_id", "scale_factor", "value", "stderr", "ideal", "lower", "upper", "asymptote"]
            )
            alone = _apart(table := table.assign(misfit=misfit))
            alone = [alone[at] for at in np.random.default_rng(0).permutation(len(alone))[:300]]
            for way, chunks in (("together", [Chunk(table)]), ("alone", alone)):
                ours, released = (fits := _Fits.of(chunks, model, quick=False)).scores
                rows.append(fits.row(f"{name}, {way}"))
                ratios.setdefault(f"{way}: error", []).append(ours.error / released.error)
                ratios.setdefault(f"{way}: interval score", []).append(
                    ours.interval_score / released.interval_score
                )
    print_table("Hardware files that chose constants", _HEADER, rows)
    return [
        Result(f"hardware, {name}, geometric mean", gmean(found), 1.0, "the release", "", 1 / 1.1)
        for name, found in ratios.items()
    ]


def _thermal() -> list[Result]:
    """Fit the energies of a source that chose no constant: as sums, as single values, and term by term."""
    if (table := data_tables("sums").get("thermal")) is None:
        return []
    rows, results = [], []
    for model, misfit in (("auto", 1.0), ("exp_guided", GATE_TWIRLED_MISFIT), ("exp_guided", TWIRLED_MISFIT)):
        terms = table.assign(misfit=misfit, sum=table["circuit"])
        sums = with_sums(terms, "thermal.csv", print)
        ways = {
            "sums, in one file": [sums],
            "sums, one by one": [
                with_sums(own, "thermal.csv", print) for _, own in terms.groupby("sum", sort=False)
            ],
            "energies as single quantities": [Chunk(sums.measurements)],
            "lone terms": _apart(terms),
        }
        fits = {way: _Fits.of(chunks, model, quick=False) for way, chunks in ways.items()}
        setting = f"{model} at misfit {misfit:g}"
        rows += [one.row(f"{way}, {setting}") for way, one in fits.items()]
        results += [_misses(f"thermal, {way}, {setting}", one, 0.15) for way, one in fits.items()]
        lone = fits["lone terms"].ours
        apart = (
            ((lone["estimate"] - lone["ideal"]) * lone["weight"]).groupby(lone["circuit"]).sum().abs().mean()
        )
        for way in ("sums, in one file", "sums, one by one"):
            error = fits[way].scores[0].error
            results.append(
                Result(f"thermal, {way}, {setting}: error", error, apart, "its terms apart", "MAE", 1)
            )
    print_table("A hardware source that chose no constant", _HEADER, rows)
    return results


def _long_sums(quick: bool) -> list[Result]:
    """Fit H4's energy, and the magnetisation of `+experiment=utility strategy=robust`."""
    hamiltonian = "ZZIIIIII + XXXXIIII" if quick else str(_H4 / "hamiltonian.txt")
    settings = ROBUST | dict(total_shots=2_000_000)
    chunks = [
        measure("fake_fez", [CircuitFiles(str(_H4 / "ansatz.qasm"))], hamiltonian, seed=seed, **settings)
        for seed in range(JUDGING.first_seed, JUDGING.first_seed + (1 if quick else 10))
    ]
    ours, released = (h4 := _Fits.of(chunks, "exp_guided", quick)).scores
    rows, results = (
        [h4.row("H4 on FakeFez")],
        [Result("H4: width", ours.width, released.width, "the release", "Ha", 1)],
    )
    if not quick:
        family, settings = (
            Trotter(**option("experiment", "utility")["circuit"]),
            ROBUST | dict(adaptive=False),
        )
        chunk = measure(
            RepairedDevice(name="fake_brisbane"), [family], "Mz", scale_factors=(1, 3, 5), **settings
        )
        rows.append((utility := _Fits.of([chunk], "exp_guided", quick)).row("127 spins"))
        results.append(_misses("127 spins", utility, 1.001 / 13))
    print_table("Long sums", _HEADER, rows)
    return results


def _scatter(quick: bool) -> list[Result]:
    """Compare the Estimator's `stds` with the scatter of its values from call to call."""
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    pubs = {
        "ZZ": (bell, "ZZ"),
        "ZZ + XX": (bell, {"ZZ": 1, "XX": 1}),
        "ZZ + XX + IZ": (bell, {"ZZ": 1, "XX": 1, "IZ": 1}),
        "H2": molecule(4, np.random.default_rng(JUDGING.first_seed)),
        "Heisenberg with fields": heisenberg(4, np.random.default_rng(JUDGING.first_seed)),
    }
    budgets, rows, ratios = (10**4,) if quick else (10**4, 10**5, 10**6, 10**7), [], []
    for (name, pub), strategy in product(pubs.items(), ["plain"] if quick else ["plain", "robust"]):
        for shots in budgets:
            budget = {"shots" if strategy == "plain" else "total_shots": shots}
            estimator = Estimator("fake_manila", strategy=strategy, **budget)
            found = [result.data for result in estimator.run([pub]).result()]
            found += [estimator.run([pub]).result()[0].data for _ in range(2 if quick else 29)]
            ratios.append(np.median([one.stds for one in found]) / np.std([one.evs for one in found], ddof=1))
        rows.append([name, strategy, *(f"{ratio:.2f}" for ratio in ratios[-len(budgets) :])])
    print_table("stds over the scatter", ["observable", "strategy", *(f"{n:,} shots" for n in budgets)], rows)
    worst = float(np.exp(np.abs(np.log(ratios)).max()))
    return [Result("stds against the scatter, at worst", worst, 1.5, "the aim", "times", 1)]


def run(quick: bool = False) -> list[Result]:
    print("\nThe release's figures are in brackets.")
    with warnings.catch_warnings(action="ignore"):
        results = [*_single_observables("realistic", quick), *_single_observables("harsh", quick)]
        _together(quick)
        if not quick:
            results += [*_older_hardware(), *_thermal()]
        return [*results, *_long_sums(quick), *_scatter(quick)]
