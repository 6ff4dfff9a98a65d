"""What a dry run says of a circuit that is too wide to simulate whole, after trying a little of it."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from zne_exp.circuits.propagation import network
from zne_exp.circuits.propagation.network import MOST_BYTES
from zne_exp.devices.experiment import Experiment
from zne_exp.simulators.along_chain import AlongChain
from zne_exp.simulators.layer_twirls import split_folds
from zne_exp.simulators.light_cones import USELESS, threads
from zne_exp.simulators.simulator import NoiseSource
from zne_exp.simulators.term_by_term import TermByTerm, worst_error
from zne_exp.support.approximate import TOLERANCE

T = TypeVar("T")

_TRIED_TERMS = 6
_LONG_TRIAL = 2.0
"""Seconds."""
_TRIAL_WORK = 2**23
"""For one propagation: about a second, and a sixteenth of what a run allows."""


class Forecast(NamedTuple):
    seconds: float
    """For the whole experiment, or NaN if the trial was too short to tell."""
    error: float | None
    """The largest estimated error of the terms that were tried, or None if the chain reaches every task."""

    def rows(self) -> dict[str, str]:
        """Say how the circuit would be simulated, and whether a few of its terms converge."""
        if self.error is None:
            return {"Simulation": "exact, along the chain"}
        if math.isnan(self.seconds):
            return {
                "Simulation": "term by term, with Pauli propagation",
                "A short trial": "did not converge: the run will be slow, or refused",
            }
        if self.error > USELESS:
            return {"Simulation": "out of reach: the run would be refused"}
        verdict = "converged" if self.error <= TOLERANCE else "not converged"
        return {
            "Simulation": "term by term, with Pauli propagation",
            "Its estimated error, on a few terms": f"{self.error:.1g} ({verdict})",
            "Its memory, beside the run's own": f"at most {threads() * MOST_BYTES >> 20:,} MiB",
        }


def forecast(experiment: Experiment, source: NoiseSource) -> Forecast:
    """Try the first task in each basis, and scale up to all of them."""
    chain, termwise = AlongChain(experiment, source), TermByTerm(experiment, source)
    bases = chain.grouped(range(len(experiment.tasks)), lambda task: (task.basis, task.measured))
    trials = [_try_first(chain, termwise, indices) for indices in bases]
    errors = [trial.error for trial in trials if trial.error is not None]
    return Forecast(sum(trial.seconds for trial in trials), max(errors, default=None))


def _try_first(chain: AlongChain, termwise: TermByTerm, indices: list[int]) -> Forecast:
    task = chain.experiment.tasks[indices[0]]
    folds, singles = split_folds(chain, indices)
    seconds, samples = _timed(lambda: chain.sample(folds[0].indices if folds else indices[:1]))
    if not samples.refusals:
        return Forecast(seconds * (len(folds) + len(singles)), None)
    if termwise.refusal(task):
        return Forecast(0.0, math.inf)
    count = len(task.terms)
    terms = task.terms[count // (2 * _TRIED_TERMS) :: math.ceil(count / _TRIED_TERMS)]
    most_work = min(_TRIAL_WORK, network.MOST_WORK)
    some, moments = _timed(lambda: termwise.moments(task, terms, most_work))
    if most_work < network.MOST_WORK and worst_error(moments) > TOLERANCE:
        return Forecast(math.nan, worst_error(moments))
    each = seconds + some * count / len(terms)
    return Forecast(each * len(termwise.circuits(indices)), worst_error(moments))


def _timed(work: Callable[[], T]) -> tuple[float, T]:
    """Quick work is done twice, since the first time also builds channels and loads kernels."""
    for _ in range(2):
        start, result = time.perf_counter(), work()
        if (seconds := time.perf_counter() - start) > _LONG_TRIAL:
            break
    return seconds, result
