"""What a run or a sweep would cost, without running it."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from zne_exp.circuits import Workload
from zne_exp.measuring.budget import expected_error
from zne_exp.measuring.campaign import Campaign
from zne_exp.measuring.protocol import Protocol, item_key
from zne_exp.measuring.rows import ideal_on
from zne_exp.runs.bill import Bill, measuring_key
from zne_exp.runs.pipeline import Pipeline
from zne_exp.runs.reading import read_chunks
from zne_exp.runs.runner import Runner
from zne_exp.support.cores import available_cores
from zne_exp.support.errors import InputError
from zne_exp.tables.measurements import listed
from zne_exp.tables.store import Point

_PILOTS = 5
"""Circuits of each width that are timed."""
_QUICK_IDEALS = 16
"""Qubits up to which an ideal value takes no time to speak of."""
_MOST_QUOTED = 200
"""Circuits up to which a paid backend is asked for its exact price, for which it has to compile them all."""
_MOST_QUOTED_COPIES = 20_000
"""Twirls times repetitions, up to which that holds."""
_MOST_TIMED_COPIES = 500
"""Twirls times repetitions that are planned for a timing. The time of the others follows in proportion."""
_LONG_IDEALS = 2.0
"""Seconds after which no further ideal value is timed."""
_BYTES_PER_ROW = 100
"""Compressed, in the store, the run's folder and MLflow's copy of it together."""
_BYTES_PER_RUN = 1_000_000

Table = tuple[str, dict[str, str]]
"""A title and rows."""


@dataclass
class _Work:
    """The measuring that one run adds to the store and to the runs before it."""

    points: int = 0
    stored: int = 0
    missing: int = 0
    shots: int = 0
    jobs: int = 0
    """Those that a paid device would get."""
    circuits: int = 0
    """Those that a device would run: every fold, twirl, basis, reference and calibration."""
    seconds: dict[str, float] = field(default_factory=dict)
    """By what they are the time of."""
    outlook: dict[str, str] = field(default_factory=dict)
    """What a divided budget should buy."""


class Preview:
    """Takes runs in their order. Nothing is measured or submitted."""

    def __init__(self, in_order: bool = True) -> None:
        self._bill = Bill(in_order)
        self._claims: dict[object, list[frozenset[Point]]] = defaultdict(list)
        """The points that each earlier run wants of a circuit."""
        self._work: list[_Work] = []
        self._rows: dict[str, int] = {}
        """Of a run's tables, by what it measures."""
        self._runs = self._bytes = 0

    def add(self, runner: Runner) -> Table | None:
        """Return a run's table, or None if it only fits an earlier run's measurements in another way."""
        config, key, shown = runner.config, measuring_key(runner.config), None
        if key not in self._rows:
            shown, self._rows[key] = _file(runner) if config.settings.measurements else self._family(runner)
        size = _BYTES_PER_RUN + self._rows[key] * _BYTES_PER_ROW
        self._runs += 1
        self._bytes += size
        return (f"Dry run: {runner.description.name}", shown | {"Disk": _in_bytes(size)}) if shown else None

    def total(self) -> Table:
        seconds: dict[str, float] = defaultdict(float)
        for work in self._work:
            for clock, amount in work.seconds.items():
                seconds[clock] += amount
        return "Dry run: the whole sweep", {
            "Runs": f"{self._runs:,}",
            "Runs that measure": f"{sum(work.shots > 0 for work in self._work):,}",
            "Points to measure": f"{sum(work.missing for work in self._work):,}",
            "Circuits to run": f"{sum(work.circuits for work in self._work):,}",
            **({"Jobs to submit": f"{jobs:,}"} if (jobs := sum(work.jobs for work in self._work)) else {}),
            "Shots to take": f"{sum(work.shots for work in self._work):,}",
            **{clock: _in_time(amount) for clock, amount in seconds.items()},
            "Disk": _in_bytes(self._bytes),
        }

    def refusal(self) -> str | None:
        """Say why a paid backend would not take all of it."""
        try:
            self._bill.approve()
        except InputError as error:
            return str(error)
        return None

    def _family(self, runner: Runner) -> tuple[dict[str, str], int]:
        runner.forecast_shots()
        config, circuits = runner.config, sum(runner.survey.circuits.values())
        self._work.append(work := self._measuring(runner))
        shared = work.points - work.stored - work.missing
        widest = runner.survey.observable(max(runner.survey.circuits), config.observable)
        observables = {
            width: len(runner.survey.observable(width, config.observable).members)
            for width in runner.survey.circuits
        }
        cases = sum(count * observables[width] for width, count in runner.survey.circuits.items())
        points = "cases" if cases == circuits else "circuits x repetitions"
        shown = {
            "Circuits to mitigate": f"{circuits:,}",
            "Cases": f"{cases * config.protocol.repetitions:,}",
            f"Points ({points} x scale factors)": f"{work.points:,}",
            "Points already stored": f"{work.stored:,}",
            **({"Points shared with earlier runs": f"{shared:,}"} if shared else {}),
            "Points to measure": f"{work.missing:,}",
            "Circuits to run": f"{work.circuits:,}",
            **({"Jobs to submit": f"{work.jobs:,}"} if work.jobs else {}),
            "Shots to take": f"{work.shots:,}",
            **{clock: _in_time(amount) for clock, amount in work.seconds.items()},
            **work.outlook,
        }
        if config.procedure.target_error:
            shown["total_shots for target_error"] = f"about {config.protocol.total_shots:,}; a pilot decides"
        return shown, work.points * len(widest.terms)

    def _measuring(self, runner: Runner) -> _Work:
        config, campaign, protocol = runner.config, runner.pipeline.campaign(), runner.config.protocol
        points = frozenset(Point(f, r) for f in protocol.scale_factors for r in range(protocol.repetitions))
        work = _Work(points=len(points) * sum(runner.survey.circuits.values()))
        waiting, missing, unstored = self._look_up(runner, campaign, points)
        work.stored, work.missing = work.points - unstored, missing.total()

        clock = "QPU time" if config.backend.drifts else f"Time to measure on {available_cores()} core(s)"
        drawn = [workload for workloads in waiting.values() for workload in workloads]
        if drawn and (protocol.total_shots or protocol.adaptive):
            work.outlook = _outlook(runner.pipeline, [drawn[i] for i in _pilots(len(drawn))])
        is_small = len(drawn) <= _MOST_QUOTED and len(campaign.entries) * len(points) == work.points
        is_small = is_small and _repetitions_to_plan(protocol, _MOST_QUOTED_COPIES) == protocol.repetitions
        if is_small and (cost := self._bill.add(runner, drawn)) is not None:
            is_known = cost.seconds or not cost.shots
            stated = cost.seconds if is_known else math.nan
            work.jobs = math.ceil(round(cost.jobs, 6))
            return replace(work, circuits=cost.circuits, shots=cost.shots, seconds={clock: stated})
        seconds = 0.0
        with runner.display.progress("Timing a few circuits of each width", len(waiting)) as advance:
            for width, workloads in waiting.items():
                if missing[width]:
                    chosen = [workloads[i] for i in _pilots(len(workloads))]
                    times = [_seconds(runner.pipeline, workload) for workload in chosen]
                    slowest = runner.pipeline.plan(chosen[int(np.argmax(times))], [min(points)])
                    work.outlook |= campaign.backend.outlook(slowest.experiment)
                    budget = runner.pipeline.plan(chosen[-1]).batch.budget
                    shots = missing[width] * budget.total // len(protocol.scale_factors)
                    work.shots += shots
                    work.circuits += shots // budget.shots
                    seconds += float(np.mean(times)) * missing[width] / len(points)
                advance()
        return replace(work, seconds={clock: seconds})

    def _look_up(
        self, runner: Runner, campaign: Campaign, points: frozenset[Point]
    ) -> tuple[dict[int, list[Workload]], Counter[int], int]:
        """Return the circuits that the store lacks and the points to measure, by width; and all it lacks.

        A random family is not drawn in full. Its other circuits are counted together, as not stored.
        """
        config, store = runner.config, campaign.store.folder.resolve()
        waiting: dict[int, list[Workload]] = defaultdict(list)
        missing: Counter[int] = Counter()
        unstored = 0
        workloads = config.circuit.workloads(replace(runner.request, preview=True))
        for need in campaign.needs(workloads, on_stored=lambda: None):
            have = set(map(Point, need.stored["scale_factor"], need.stored["repetition"]))
            lacking = {point for point in points if point.repetition in need.lacking}
            lacking -= set() if config.backend.drifts else have
            new = self._claim((store, item_key(need.workload)), points, config.backend.drifts)
            waiting[need.workload.num_qubits].append(need.workload)
            missing[need.workload.num_qubits] += len(lacking & new)
            unstored += len(lacking)
        drawn = Counter(entry.num_qubits for entry in campaign.entries)
        for width in waiting:
            others = runner.survey.circuits[width] - drawn[width]
            family = (store, repr(config.tree["circuit"]), config.observable_name, width)
            missing[width] += others * len(self._claim(family, points, config.backend.drifts))
            unstored += others * len(points)
        return waiting, missing, unstored

    def _claim(self, circuit: object, points: frozenset[Point], drifts: bool) -> frozenset[Point]:
        """Return the points that no earlier run measures. Under drift, a case must come whole from one."""
        new = points
        for earlier in self._claims[circuit]:
            broken = {point.repetition for point in points - earlier} if drifts else set()
            new -= {point for point in earlier if point.repetition not in broken}
        self._claims[circuit].append(points)
        return new


def _file(runner: Runner) -> tuple[dict[str, str], int]:
    frames = (chunk.measurements for chunk in read_chunks(runner.config, runner.display.warn))
    cases, rows = np.sum([(frame["case_id"].nunique(), len(frame)) for frame in frames], axis=0)
    return {"Cases in the file": f"{cases:,}", "Shots to take": "0"}, int(rows)


def _pilots(count: int) -> list[int]:
    return sorted({int(position) for position in np.linspace(0, count - 1, _PILOTS)})


def _outlook(pipeline: Pipeline, workloads: list[Workload]) -> dict[str, str]:
    """Foresee the shot noise of the hardest of these circuits, from the calibration alone."""
    batches = [pipeline.plan(workload).batch for workload in workloads]
    errors = [expected_error(batch.budget, batch.observable, batch.decay) for batch in batches]
    error, hardest = max(errors), batches[int(np.argmax(errors))]
    if not error:
        return {}
    if error > (half_range := np.ptp(hardest.observable.bounds) / 2):
        return {"Expected standard error": "none: noise should erase the signal"}
    shown = {
        "Scale factors of the hardest circuit": listed(hardest.budget.factors),
        "Its expected standard error, from shots": f"about {error:.2g}",
    }
    for target in (float(f"{share * half_range:.1g}") for share in (0.01, 0.001)):
        needed = float(f"{hardest.budget.total * (error / target) ** 2:.2g}")
        shown[f"total_shots for an error of {target:g}"] = f"about {needed:,.0f}"
    return shown


def _repetitions_to_plan(protocol: Protocol, most_copies: int) -> int:
    twirls = protocol.twirls if isinstance(protocol.twirls, int) else most_copies // 20
    return int(np.clip(most_copies // max(twirls, 1), 1, protocol.repetitions))


def _seconds(pipeline: Pipeline, workload: Workload) -> float:
    """Return the time that all points of one circuit would take."""
    protocol = pipeline.procedure.protocol
    planned = _repetitions_to_plan(protocol, _MOST_TIMED_COPIES)
    points = [Point(factor, repetition) for factor in protocol.scale_factors for repetition in range(planned)]
    seconds = _seconds_of_points(pipeline, workload, points) * protocol.repetitions / planned
    if pipeline.backend.drifts or math.isnan(seconds):
        return seconds
    return seconds + _ideal_seconds(workload)


def _seconds_of_points(pipeline: Pipeline, workload: Workload, points: list[Point]) -> float:
    """Ask the backend or, for a simulator, time the compilation and one variant on each core."""
    campaign, experiment = pipeline.campaign(), pipeline.plan(workload, points).experiment
    stated = campaign.backend.estimate_seconds(experiment)
    if stated is not None and (campaign.backend.drifts or math.isnan(stated)):
        return stated
    preparing = _elapsed(lambda: pipeline.plan(workload, points))
    if stated is not None:
        return stated + preparing
    if not experiment.tasks:
        return 0.0
    timed = np.array_split(np.arange(len(experiment.tasks)), min(available_cores(), len(experiment.tasks)))
    tasks = [experiment.tasks[part[len(part) // 2]] for part in timed]
    if (first := experiment.tasks[0]).is_layered:  # The twirls of a point are simulated together.
        alike = (first.scale_factor, first.basis, first.seeds.keys())
        tasks = [
            task for task in experiment.tasks if (task.scale_factor, task.basis, task.seeds.keys()) == alike
        ]
    pilot = replace(experiment, tasks=tuple(tasks))

    def simulate() -> object:
        return list(campaign.backend.execute([pilot], campaign.context))

    simulate()  # Builds the noise model and loads the kernels.
    return preparing + _elapsed(simulate) * len(experiment.tasks) / len(pilot.tasks)


def _ideal_seconds(workload: Workload) -> float:
    """Time a few of a wide circuit's ideal values. The median leaves out what only the first one does."""
    if workload.num_qubits <= _QUICK_IDEALS:
        return 0.0
    ideal, members = ideal_on(workload), workload.observable.members
    times: list[float] = []
    for place in _pilots(len(members)):
        if sum(times) < _LONG_IDEALS:
            times.append(_elapsed(partial(ideal, members[place])))
    return float(np.median(times)) * len(members)


def _elapsed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _in_time(seconds: float) -> str:
    if math.isnan(seconds):
        return "not known"
    for unit, length in [("days", 86_400), ("hours", 3_600), ("minutes", 60)]:
        if seconds >= 2 * length:
            return f"about {seconds / length:,.1f} {unit}"
    return f"about {seconds:.0f} s" if seconds >= 1 else "under a second" if seconds else "none"


def _in_bytes(size: int) -> str:
    return f"about {size / 1e6:,.0f} MB"
