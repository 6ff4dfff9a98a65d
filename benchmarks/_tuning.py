"""Fit the tuned constants of the Bayesian fit: `python -m benchmarks._tuning [--without GROUP] [NAME ...]`.

It starts from the shipped constants, and moves one at a time while the loss falls. The simulated studies
share no device or seed with those of ranges.py, and `sums/thermal.csv` has no part here.
"""

import argparse
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from benchmarks import _studies
from benchmarks._data import DataSet, hardware, twirled
from benchmarks._scores import Score, range_score
from zne_exp.extrapolation.bayes import constants
from zne_exp.extrapolation.names import resolve
from zne_exp.fitting import Fitter
from zne_exp.tables.measurements import Chunk

GROUPS = {
    "weaving": ("hcl_terms_corrected", "hcl_terms_raw", "kagome"),
    "kim": ("kim2023",),
    "liao": ("liao2023",),
    "lfd": ("qexa", "qexa_drift"),
    "unitary_fund": ("qv_lima", "russo2023"),
    "stfc": ("heisenberg bonds", "heisenberg strings", "heisenberg others"),
    "npmp": ("ghz",),
}
TUNED = (
    *(
        "ZERO_ODDS",
        "NEAR_ODDS",
        "BOUND_ODDS",
        "OVERSHOOT",
        "UNKNOWN_RATE",
        "UNKNOWN_SPREAD",
        "UNKNOWN_FASTEST",
    ),
    *("FAST_RATE", "FAST_SHARE", "BENT_ODDS", "COHERENT_ODDS", "PART_SIZES", "PARTS_ODDS", "MISFIT_SIZES"),
    *("MISFIT_ODDS", "FOLDING_ERROR", "TELLING_SIGNAL", "FASTER_ODDS", "UNSCALED_GAIN", "UNSCALED_MISFIT"),
    *("WRONG_SIZE", "PREPARATION", "SHARED_DOUBT", "LEAST_SPREAD", "START_VOTE"),
)
_STEP = 2**0.5
_PRICE_OF_A_STEP = 0.003
_PRICE_OF_MISSES = 5
_CASES_OF_A_FILE = 200


@dataclass(frozen=True)
class Target:
    """Some measurements with known ideal values, and what their fit should achieve."""

    name: str
    score: Callable[[], Score]
    weight: float
    held: float
    """The share of ranges that should hold."""

    def loss(self, start: Score) -> float:
        """Add up the logarithms of the error and the interval score, and a price on misses.

        A gain counts only up to a half, lest one set whose ideal values are all 1 outweigh the others.
        """
        found = self.score()
        error, interval = np.maximum(
            [found.error / start.error, found.interval_score / start.interval_score], 0.5
        )
        misses = _PRICE_OF_MISSES * max(self.held - found.held, 0)
        return self.weight * float(1.5 * np.log(error) + np.log(interval) + misses)


def _of_chunks(chunks: Sequence[Chunk], model: str) -> Score:
    return Score.of_table(pd.concat([Fitter(resolve(model))(chunk)[0] for chunk in chunks]))


def _simulated() -> list[Target]:
    sizes = {  # The number of studies, and their weight.
        (_studies.single_observables, "realistic", "robust"): (648, 4),
        (_studies.single_observables, "harsh", "robust"): (648, 4),
        (_studies.single_observables, "realistic", "plain"): (288, 1),
        (_studies.single_observables, "harsh", "twirled gates"): (144, 1),
        (_studies.energies, "realistic", "robust"): (60, 2),
        (_studies.energies, "harsh", "robust"): (90, 2),
        (_studies.energies, "realistic", "plain"): (30, 0.5),
        (_studies.lists, "harsh", "robust"): (48, 1),
        (_studies.scans, "harsh", "robust"): (12, 1),
        (_studies.scans, "realistic", "plain"): (8, 0.5),
    }
    targets = []
    for (studies, kind, way), (number, weight) in sizes.items():
        chunks = [study.chunk for study in studies(_studies.TUNING, kind, number, way)]
        model = "auto" if way == "plain" else "exp_guided"
        if studies is _studies.single_observables:  # One call then fits each of them alone.
            tables = [chunk.measurements.assign(case_id=str(at)) for at, chunk in enumerate(chunks)]
            chunks, model = [Chunk(pd.concat(tables, ignore_index=True))], f"{model}_unpooled"
        name = f"{studies.__name__}, {kind}, {way}"
        targets.append(
            Target(name, partial(_of_chunks, chunks, model), weight, 0.95 if way == "robust" else 0.92)
        )
    return targets


def _exact_decays() -> list[DataSet]:
    """Draw true exponentials. No ideal value is exactly 0 or 1, as so many are on hardware."""
    rng, ones = np.random.default_rng(104), np.ones(_CASES_OF_A_FILE)
    draw, x = partial(rng.uniform, size=len(ones)), np.outer(ones, [1.0, 2.0, 3.0])
    kinds = {
        "exponentials, any rate": (draw(-1, 1), 10 ** draw(-1.5, 0.7), 0.01),
        "exponentials, slow": (np.cos(draw(0, np.pi)), 10 ** draw(-2.3, -1), 0.003),
        "exponentials, near a bound": (draw(0.8, 0.99), 10 ** draw(-1.5, 0), 0.01),
    }
    sets = []
    for name, (ideal, rate, stderr) in kinds.items():
        y = rng.normal(ideal[:, None] * np.exp(-rate[:, None] * x), stderr)
        sets.append(DataSet(name, x, y, np.full(x.shape, stderr), ideal, -ones, ones, 0 * ones))
    return sets


def _arrays(left_out: Sequence[str]) -> list[Target]:
    """Fit each hardware file and each set of exact decays, as one batch and case by case."""
    if not (tame := twirled()):
        raise SystemExit("Set ZNE_EXP_DATA to the folder that has hardware/ and twirled/.")
    targets = []
    for data, (suffix, weight) in product(
        [*hardware(), *tame, *_exact_decays()], [("", 1), ("_unpooled", 0.6)]
    ):
        if data.name not in left_out:
            model, misfit = ("exp_guided", constants.TWIRLED_MISFIT) if data in tame else ("auto", 1)
            score = partial(range_score, data.thinned(_CASES_OF_A_FILE), model + suffix, misfit=misfit)
            targets.append(Target(data.name + suffix, score, weight, 0.92))
    return targets


def tune(targets: Sequence[Target], names: Sequence[str]) -> None:
    """Set each of the named constants in turn to what gives the least loss, and print it."""
    starts = [target.score() for target in targets]

    def loss() -> float:
        losses = (target.loss(start) for target, start in zip(targets, starts, strict=True))
        return sum(losses) / sum(target.weight for target in targets)

    best = loss()
    for name in names:
        first = getattr(constants, name)
        for step in (_STEP, 1 / _STEP):
            while True:
                setattr(constants, name, _scaled(before := getattr(constants, name), step))
                if (found := loss()) > best - _PRICE_OF_A_STEP:
                    setattr(constants, name, before)
                    break
                best = found
            if before != first:
                break
        print(
            f"{name} = {before}" + f"  # was {first}; the loss is {best:.3f}" * (before != first), flush=True
        )


def _scaled(value: float | tuple[float, ...], factor: float) -> float | tuple[float, ...]:
    if isinstance(value, tuple):
        return tuple(float(f"{one * factor:.2g}") for one in value)
    return float(f"{value * factor:.2g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=TUNED, help="the constants to tune (default: all)")
    parser.add_argument("--without", choices=GROUPS, help="leave one research group's files out")
    arguments = parser.parse_args()
    with warnings.catch_warnings(action="ignore"):
        tune([*_arrays(GROUPS.get(arguments.without, ())), *_simulated()], arguments.names)


if __name__ == "__main__":
    main()
