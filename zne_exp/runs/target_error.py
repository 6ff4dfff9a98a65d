"""Choosing the shots that bring the standard error down to `target_error`.

A forecast from the calibration alone takes every value to be as noisy as it can be, and so is often off by a
factor of several in shots. It therefore only sizes a pilot, whose measured error sets the budget.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from zne_exp.analysis.metrics import column
from zne_exp.circuits import Observable, Workload
from zne_exp.measuring.budget import expected_error
from zne_exp.measuring.protocol import MAX_SHOTS
from zne_exp.runs.display import PythonDisplay
from zne_exp.runs.pipeline import Pipeline
from zne_exp.support.errors import InputError
from zne_exp.support.identity import derive_seed

_PILOT_SHARE = 0.1
_LEAST_PER_BASIS = 1000
"""Shots, with fewer of which a pilot's error bar says little."""
_FURTHEST_STEP = 40
"""A pilot that asks for more than this multiple of its own shots is followed by a larger one."""
_MOST_PILOTS = 3
_TOLERANCE = 1.25
_FORECAST_SHOTS = 10**8
"""Any budget that is too large for rounding to matter."""


def with_forecast_shots(pipeline: Pipeline, workloads: Sequence[Workload]) -> Pipeline:
    """Return the pipeline with the budget that the calibration suggests for these circuits. It is free."""
    generous, errors = pipeline.with_protocol(total_shots=_FORECAST_SHOTS), []
    for workload in workloads:
        batch, observable = generous.plan(workload).batch, workload.observable
        errors.append(expected_error(batch.budget, observable, batch.decay) * _scale_of(observable))
    needed = _FORECAST_SHOTS * (max(errors) / _target_of_one_repetition(pipeline)) ** 2
    return pipeline.with_protocol(total_shots=_as_budget(needed, pipeline, workloads))


def with_chosen_shots(pipeline: Pipeline, workloads: Sequence[Workload]) -> Pipeline:
    """Measure a pilot, say what the target will cost, and return the pipeline with that `total_shots`.

    The budget suits the worst of the circuits. The pilot has a seed of its own and enters no estimate. It is
    stored like any measurement, so the same command chooses the same budget again.
    """
    target, spent = _target_of_one_repetition(pipeline), 0
    needed = float(with_forecast_shots(pipeline, workloads).procedure.protocol.total_shots or 0)
    seed = derive_seed(pipeline.procedure.protocol.seed, "pilot")
    pilot = pipeline.with_protocol(repetitions=1, seed=seed, keep_counts=False)
    for _ in range(_MOST_PILOTS):
        shots = _as_bought(_as_budget(_PILOT_SHARE * needed, pipeline, workloads), pilot, workloads[0])
        worst = _worst_of_pilot(pipeline, pilot.with_protocol(total_shots=shots), workloads)
        spent += shots * len(workloads)
        twirl_floor = _twirl_floor(pipeline, worst)
        falling = worst["stderr"] ** 2 - twirl_floor**2
        needed = shots * falling / max(target**2 - twirl_floor**2, twirl_floor**2 / 4)
        if needed <= _FURTHEST_STEP * shots:
            break
    total = _as_bought(_as_budget(needed, pipeline, workloads), pipeline, workloads[0])
    pipeline.display.say(_announcement(pipeline, total, spent, float(worst.get("error_floor", math.nan))))
    if twirl_floor >= target:
        pipeline.display.warn(
            "No number of shots will reach target_error: the spread between the twirls leaves a floor of "
            f"{twirl_floor:.2g} in each repetition. Raise twirls."
        )
    return pipeline.with_protocol(total_shots=total)


def warn_of_missed_target(pipeline: Pipeline, results: pd.DataFrame) -> None:
    if not (target := pipeline.procedure.target_error):
        return
    errors = column(results, "stderr")
    if (missed := errors > _TOLERANCE * target).any():
        worst = results.iloc[int(np.nanargmax(errors))]
        remedy = "twirls" if worst["twirl_error"] > worst["shot_error"] else "total_shots in its place"
        pipeline.display.warn(
            f"target_error={target:g} is missed by {missed.sum():,} of {len(errors):,} results, with a "
            f"standard error of up to {worst['stderr']:.2g}. Set more {remedy}."
        )


class _PilotDisplay(PythonDisplay):
    def warn(self, message: str) -> None:
        """Keep a warning unsaid. The measurement that follows says whatever matters, if one does."""
        self.warnings.append(message)


def _worst_of_pilot(pipeline: Pipeline, pilot: Pipeline, workloads: Sequence[Workload]) -> pd.Series:
    """Measure a pilot, and return its result that has the largest standard error."""
    shots = pilot.procedure.protocol.total_shots or 0
    pilot = replace(pilot, display=_PilotDisplay(), finds_ideals=False, keeps_counts=False)
    if not pipeline.is_simulated:
        pipeline.display.say(f"target_error first takes a pilot of {shots * len(workloads):,} shots.")
    try:
        results = pd.concat([result.results for result in pilot.run(workloads)], ignore_index=True)
    except InputError:
        for message in pilot.display.warnings:  # Such as why a job failed, and how to send it again.
            pipeline.display.warn(message)
        raise
    if not np.isfinite(errors := column(results, "stderr")).any():
        reason = results["reason"][0] or f"{pipeline.procedure.model.name} gives none"
        raise InputError(f"target_error needs a standard error, and the pilot has none: {reason}.")
    return results.iloc[int(np.nanargmax(errors))]


def _twirl_floor(pipeline: Pipeline, result: pd.Series) -> float:
    """Return the error that a fixed number of twirls leaves, if it stands clear of the pilot's shot noise."""
    is_fixed = isinstance(pipeline.procedure.protocol.twirls, int)
    is_clear = result["twirl_error"] ** 2 > result["stderr"] ** 2 / 2
    return float(result["twirl_error"]) if is_fixed and is_clear else 0.0


def _announcement(pipeline: Pipeline, total: int, spent: int, floor: float) -> str:
    procedure = pipeline.procedure
    repetitions = procedure.protocol.repetitions
    each = "circuit" if repetitions == 1 else f"circuit and each of its {repetitions:,} repetitions"
    text = (
        f"target_error={procedure.target_error:g} takes total_shots={total} for each {each}, judging by a "
        f"pilot of {spent:,} shots."
    )
    if floor > 0:
        text += (
            f" The range also allows for a wrong model, so its half-width has a floor of about {floor:.1g}."
        )
    return text


def _target_of_one_repetition(pipeline: Pipeline) -> float:
    assert pipeline.procedure.target_error is not None
    return pipeline.procedure.target_error * math.sqrt(pipeline.procedure.protocol.repetitions)


def _scale_of(observable: Observable) -> float:
    """Return the size of a list's largest member. A list's own weights are scaled to make that 1."""
    if observable.members[0] is observable:
        return 1.0
    sizes = ([term.weight for term in one.terms if term.basis.strip("I")] for one in observable.members)
    return max(math.hypot(*weights) for weights in sizes)


def _as_budget(shots: float, pipeline: Pipeline, workloads: Sequence[Workload]) -> int:
    """Round a number of shots to two digits, within the limits."""
    if not shots <= MAX_SHOTS:
        raise InputError(
            f"target_error={pipeline.procedure.target_error:g} would take more than {MAX_SHOTS:.0e} shots. "
            "Ask for a larger error, or shorten the circuit so that more of its signal is left."
        )
    least = _LEAST_PER_BASIS * max(len(workload.observable.settings) for workload in workloads)
    return int(float(f"{max(shots, least):.2g}"))


def _as_bought(shots: int, pipeline: Pipeline, workload: Workload) -> int:
    """Return the nearest budget that a device has run for a circuit, if it would meet the target as well.

    A budget follows from the forecast and the fit, so a later release may come to a slightly different one.
    """
    if not (pipeline.backend.drifts and pipeline.cache_dir):
        return shots
    rounded = {int(float(f"{near:.2g}")) for near in shots * _TOLERANCE ** np.linspace(-2, 2, 201)}
    nearest_first = sorted(rounded, key=lambda near: abs(math.log(near / shots)))
    quiet = replace(pipeline.with_protocol(total_shots=shots), display=_PilotDisplay())
    quiet.resumed(lambda: [workload], nearest_first)
    for near in nearest_first:
        if quiet.with_protocol(total_shots=near).campaign().has(workload):
            return near
    return shots
