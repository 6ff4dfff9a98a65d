"""Fit the constants of `auto`, and judge the fitting by leaving one source of data out.

`python -m benchmarks._tuning` prints, for each source, the figures under constants fitted without it, and
then the constants fitted to all. The simulated sets are one source, with other seeds than in accuracy.py.
"""

from dataclasses import asdict, dataclass, field
from functools import cache, partial

import numpy as np

from benchmarks import _data
from benchmarks._data import DataSet, Floats
from benchmarks._measure import data_set, measure
from benchmarks._scores import Score, paper_error, print_table, score, unmitigated_error
from zne_exp.circuits import RandomCircuits
from zne_exp.extrapolation.auto import Auto
from zne_exp.extrapolation.auto.prior import Prior

START = Prior(
    rate=0.4,
    rate_spread=1.1,
    scatter=0.1,
    scatter_odds=0.5,
    offset=1.0,
    jitter=0.05,
    curvature=0.05,
    drift=0.05,
    rough_odds=0.5,
    asymptote_odds=0.2,
    near_odds=0.3,
    near_bound_odds=0.2,
    bound_odds=0.4,
    unamplified=0.08,
)
_SWEEPS = 2
_PRICE_OF_A_STEP = 0.002

Steps = tuple[int, ...]
"""For each constant, how many factors of √2 it is from START."""


@dataclass(frozen=True)
class _Trial(Auto):
    _prior: Prior = field(default=START)


def _prior(steps: Steps) -> Prior:
    pairs = zip(asdict(START).values(), steps, strict=True)
    return Prior(*(float(f"{value * 2 ** (step / 2):.2g}") for value, step in pairs))


def _exact_decays(name: str, ideal: Floats, rate: Floats, stderr: float) -> DataSet:
    x, ones = np.tile([1.0, 2.0, 3.0], (len(ideal), 1)), np.ones(len(ideal))
    y = np.random.default_rng(103).normal(ideal[:, None] * np.exp(-rate[:, None] * x), stderr)
    return DataSet(name, x, y, np.full(x.shape, stderr), ideal, -ones, ones, 0 * ones)


def _textbook() -> list[DataSet]:
    """Draw true exponentials. No ideal value is exactly 0 or 1, as so many are in the other sources."""
    draw = partial(np.random.default_rng(104).uniform, size=400)
    return [
        _exact_decays("exponentials, any rate", draw(-1, 1), 10 ** draw(-1.5, 0.7), 0.01),
        _exact_decays("exponentials, slow", np.cos(draw(0, np.pi)), 10 ** draw(-2.3, -1), 0.003),
    ]


def sources() -> dict[str, list[DataSet]]:
    deep, shallow = RandomCircuits((2, 3, 4, 5, 6), (10, 20, 40)), RandomCircuits((2, 3, 4, 5), (4, 12))
    corrected = measure(
        "fake_algiers", [shallow], scale_factors=(1, 1.3, 1.6), readout_correction=True, seed=102
    )
    simulated = [
        data_set("fake_fez s123", measure("fake_fez", [deep], seed=101), realised=True),
        data_set("fake_algiers s135", measure("fake_algiers", [deep], scale_factors=(1, 3, 5), seed=101)),
        data_set("fake_algiers mild, corrected", corrected, realised=True),
    ]
    return {data.name: [data] for data in _data.hardware()} | {
        "simulated": simulated,
        "textbook": _textbook(),
    }


@cache
def _scores(data: DataSet, steps: Steps) -> list[Score]:
    return [score(data, _Trial(pool, _prior(steps))) for pool in (True, False)]


def _loss(sets: list[DataSet], steps: Steps) -> float:
    """Add the squared ratio of the error to the better baseline's, and half the log of the interval score.

    Squaring makes a loss on one set outweigh a gain on another, such as one whose ideal values are all 1.
    """
    losses = [
        (result.error / min(paper_error(data), unmitigated_error(data))) ** 2
        + np.log(result.interval_score) / 2
        for data in sets
        for result in _scores(data, steps)
    ]
    return float(np.mean(losses)) + _PRICE_OF_A_STEP * sum(step * step for step in steps)


def tune(sets: list[DataSet]) -> Steps:
    """Minimise the loss over one constant at a time."""
    best, loss = (0,) * len(asdict(START)), partial(_loss, sets)
    for index in list(range(len(best))) * _SWEEPS:
        for move in (1, -1):
            while loss(trial := (*best[:index], best[index] + move, *best[index + 1 :])) < loss(best):
                best = trial
    return best


def main() -> None:
    whole = sources()
    thinned = {
        source: [data.thinned(400 // min(len(sets), 2)) for data in sets] for source, sets in whole.items()
    }
    rows = []
    for source, sets in whole.items():
        steps = tune([data for other, kept in thinned.items() if other != source for data in kept])
        print(f"Without {source}: {_prior(steps)}", flush=True)
        for data in sets:
            results = _scores(data, steps)
            ratios = [f"{result.error / paper_error(data):.2f}" for result in results]
            raw = [f"{result.error / unmitigated_error(data):.2f}" for result in results]
            rows.append(
                [data.name, *map(" / ".join, (ratios, raw)), *(result.interval for result in results)]
            )
    print_table(
        "Each source under constants fitted without it (pooled / unpooled)",
        ["set", "error over the paper's", "over unmitigated", "intervals, pooled", "unpooled"],
        rows,
    )
    print(f"With all: {_prior(tune([data for sets in thinned.values() for data in sets]))}")


if __name__ == "__main__":
    main()
