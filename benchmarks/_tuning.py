"""Fit the constants of the Bayesian fit, and judge them on each research group's data in turn.

`python -m benchmarks._tuning` prints each hardware file's figures under constants fitted without any file of
its group, and then the constants fitted to everything. error_bars.py simulates with other seeds.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product

import numpy as np

from benchmarks._data import DataSet, Floats, hardware, twirled
from benchmarks._measure import data_set, measure, on_realistic_devices
from benchmarks._release import released_scores
from benchmarks._scores import Score, paper_error, print_table, score, unmitigated_error
from zne_exp.circuits import RandomCircuits
from zne_exp.extrapolation.auto.model import WithPrior
from zne_exp.extrapolation.auto.prior import TWIRLED_MISFIT, Prior

GROUPS = {
    "Weaving et al.": ("hcl_terms_corrected", "hcl_terms_raw", "kagome"),
    "Kim et al.": ("kim2023",),
    "Liao et al.": ("liao2023",),
    "LfD": ("qexa", "qexa_drift"),
    "Unitary Fund": ("qv_lima", "russo2023"),
    "STFC": ("heisenberg bonds", "heisenberg strings", "heisenberg others"),
    "NPMP": ("ghz",),
}
_TWIRLED = (*GROUPS["STFC"], *GROUPS["NPMP"])
START = dict(
    scatter=0.07,
    offset=1.4,
    trend=0.35,
    bend=0.02,
    misfit_odds=0.7,
    coherent_odds=0.7,
    bound_odds=0.5,
    wariness=1.0,
    unscaled=0.02,
    unscaled_gain=0.25,
    unscaled_misfit=8.0,
)
_SWEEPS = 2
_PRICE_OF_A_STEP = 0.002
_CASES_OF_A_SOURCE = 300

_OF_THE_RANGE = ("wariness", "unscaled", "unscaled_gain", "unscaled_misfit")
"""The constants that move no estimate. They are fitted last, at a higher price on misses."""
_MISSES = {"estimate": (0.93, 3), "range": (0.95, 10)}
"""For each stage, the share of ranges that should hold, and the price of a shortfall."""

Steps = tuple[int, ...]
"""For each constant, how many factors of √2 it is from START."""


def _prior(steps: Steps) -> Prior:
    pairs = zip(START.items(), steps, strict=True)
    return Prior(**{name: float(f"{value * 2 ** (step / 2):.2g}") for (name, value), step in pairs})


def _exact_decays(name: str, ideal: Floats, rate: Floats, stderr: float) -> DataSet:
    x, ones = np.tile([1.0, 2.0, 3.0], (len(ideal), 1)), np.ones(len(ideal))
    y = np.random.default_rng(103).normal(ideal[:, None] * np.exp(-rate[:, None] * x), stderr)
    return DataSet(name, x, y, np.full(x.shape, stderr), ideal, -ones, ones, 0 * ones)


def _textbook() -> list[DataSet]:
    """Draw true exponentials. No ideal value is exactly 0 or 1, as so many are on hardware."""
    draw = partial(np.random.default_rng(104).uniform, size=400)
    return [
        _exact_decays("exponentials, any rate", draw(-1, 1), 10 ** draw(-1.5, 0.7), 0.01),
        _exact_decays("exponentials, slow", np.cos(draw(0, np.pi)), 10 ** draw(-2.3, -1), 0.003),
        _exact_decays("exponentials, near a bound", draw(0.8, 0.99), 10 ** draw(-1.5, 0), 0.01),
    ]


def _on_fake_devices() -> list[DataSet]:
    deep, shallow = RandomCircuits((2, 3, 4), (10, 20, 40)), RandomCircuits((2, 3, 4, 5), (4, 12))
    corrected = measure(
        "fake_algiers", [shallow], scale_factors=(1, 1.3, 1.6), readout_correction=True, seed=102
    )
    return [
        data_set("fake_fez", measure("fake_fez", [deep], seed=101), realised=True),
        data_set("fake_algiers, corrected", corrected, realised=True),
    ]


def sources() -> dict[str, list[DataSet]]:
    files = {data.name: data for data in hardware() + twirled()}
    if missing := [name for names in GROUPS.values() for name in names if name not in files]:
        raise SystemExit(f"Set ZNE_EXP_DATA to a folder that has the data set {missing[0]}.")
    return {group: [files[name] for name in names] for group, names in GROUPS.items()} | {
        "realistic": on_realistic_devices(first_seed=1, count=120),
        "fake": _on_fake_devices(),
        "textbook": _textbook(),
    }


@cache
def _default(data: DataSet) -> Floats:
    return data.fit("polyexp1_fixed").value


@cache
def _scores(data: DataSet, steps: Steps) -> list[Score]:
    """Score the fit with and without pooling.

    On twirled data that is `exp_guided` and its range. Elsewhere it is `auto`, and the default's range.
    """
    if data.name in _TWIRLED:
        prior = replace(_prior(steps), misfit=TWIRLED_MISFIT)
        fits = [data.fit(WithPrior(pool, prior)) for pool in (True, False)]
        return [Score.of(data.ideal, fit.value, fit.ci_low, fit.ci_high) for fit in fits]
    fits = [data.fit(WithPrior(pool, _prior(steps))) for pool in (True, False)]
    return [
        Score.of(
            data.ideal, fit.value, np.fmin(fit.ci_low, _default(data)), np.fmax(fit.ci_high, _default(data))
        )
        for fit in fits
    ]


def _penalty(data: DataSet, result: Score, stage: str) -> float:
    """Add the squared ratio of the error to the paper's, the log of the interval score and a price on misses.

    Squaring makes a loss on one set outweigh a gain on another, such as one whose ideal values are all 1.
    """
    wanted, price = _MISSES[stage]
    misses = price * max(wanted - result.held, 0)
    return (result.error / paper_error(data)) ** 2 + np.log(result.interval_score) + misses


def _loss(groups: Sequence[list[DataSet]], stage: str, steps: Steps) -> float:
    """Every source counts the same, however many sets and cases it has."""
    losses = [
        np.mean([_penalty(data, s, stage) for data in sets for s in _scores(data, steps)]) for sets in groups
    ]
    return float(np.mean(losses)) + _PRICE_OF_A_STEP * sum(step * step for step in steps)


def tune(groups: Sequence[list[DataSet]]) -> Steps:
    """Minimise the loss over one constant at a time. The twirled files have no part in the estimate's."""
    best, untwirled = (0,) * len(START), [sets for sets in groups if sets[0].name not in _TWIRLED]
    for stage, sources in (("estimate", untwirled), ("range", groups)):
        loss = partial(_loss, sources, stage)
        chosen = [index for index, name in enumerate(START) if (name in _OF_THE_RANGE) == (stage == "range")]
        for index, move in product(chosen * _SWEEPS, (1, -1)):
            while loss(trial := (*best[:index], best[index] + move, *best[index + 1 :])) < loss(best):
                best = trial
    return best


def _report(scores: dict[DataSet, list[Score]]) -> None:
    released, rows = released_scores(list(scores)), []
    for data, (pooled, alone) in scores.items():
        was_pooled, was_alone = released[data]
        span = np.mean(data.upper - data.lower)
        rows.append(
            [
                data.name,
                f"{len(data):,}",
                f"{unmitigated_error(data):.3f}",
                f"{paper_error(data):.3f}",
                f"{pooled.error:.3f} ({was_pooled.error:.3f})",
                f"{pooled.held:.1%} ({was_pooled.held:.1%})",
                f"{pooled.width:.3f} ({was_pooled.width:.3f})",
                f"{pooled.interval_score / was_pooled.interval_score:.2f}",
                f"{alone.error:.3f} ({was_alone.error:.3f})",
                f"{alone.held:.1%} ({was_alone.held:.1%})",
                f"{alone.width / span:.0%} ({was_alone.width / span:.0%})",
            ]
        )
    header = ["set", "cases", "unmitigated", "the paper's best", "error", "range holds", "its mean width"]
    header += ["its interval score", "alone: error", "range holds", "width, of the bounds"]
    print_table("The release's auto is in brackets, and has an interval score of 1", header, rows)


def main() -> None:
    whole = sources()
    thinned = {
        name: [data.thinned(_CASES_OF_A_SOURCE // len(sets)) for data in sets] for name, sets in whole.items()
    }
    scores = {}
    for group in GROUPS:
        steps = tune([sets for source, sets in thinned.items() if source != group])
        print(f"Without {group}: {_prior(steps)}", flush=True)
        scores |= {data: _scores(data, steps) for data in whole[group]}
        for data in whole[group]:
            if data.name in _TWIRLED:
                ratio = scores[data][0].error / score(data, WithPrior(True, _prior(steps))).error
                print(f"    {data.name}: exp_guided has {ratio:.2f} of auto's error")
    _report(scores)
    print(f"\nWith all: {_prior(tune(list(thinned.values())))}")


if __name__ == "__main__":
    main()
