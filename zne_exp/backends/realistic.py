"""A fake device with the errors that calibrations leave out (docs/reference/realistic.md)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING

from zne_exp.backends.base import Context
from zne_exp.backends.simulated import FakeDevice
from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Experiment, Outcome
from zne_exp.simulators.hidden.flaws import Flaws, Sizes
from zne_exp.support.errors import InputError

if TYPE_CHECKING:
    from zne_exp.backends.sampling import Engine
    from zne_exp.circuits.family import Survey
    from zne_exp.devices.device import Device

_MODEL = 1
"""Raise it whenever the same keys come to mean other errors, so that stored measurements are not reused."""
_GATES = frozenset({"rz", "sx", "x", "cx", "cz", "ecr"})


@dataclass(frozen=True, kw_only=True)
class Realistic(FakeDevice, Sizes):
    """Compiles as the fake device does and reports its calibration, but runs with hidden errors too.

    `seed` chooses those errors. Each repetition is one job, with a drift of its own.
    """

    name: str = "fake_fez"
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_sizes()
        for key, only in [("reduction", "routed"), ("simulator", "auto")]:
            if getattr(self, key) != only:
                raise InputError(f"backend=realistic takes no backend.{key}={getattr(self, key)}.")

    @property
    def label(self) -> str:
        # The label salts the shots, so with the seed in it two devices share no shot noise.
        return super().label.replace("fake", "realistic", 1) + (f"_{self.seed}" if self.seed else "")

    def device(self, num_qubits: int = 0) -> Device:
        device = FakeDevice(name=self.name).device()
        if not device.natives <= _GATES:
            raise InputError(
                f"backend=realistic needs a device with sx pulses, such as fake_fez, and {device.name} has "
                f"{', '.join(sorted(device.natives))}. Set backend.name, or use backend=fake."
            )
        return device

    def fingerprint(self) -> object:
        return "realistic", _MODEL, super().fingerprint(), self.seed, self.sizes

    def check(self, survey: Survey) -> None:
        super().check(survey)
        self._check_memory(max(survey.circuits), " With backend=fake, shallow circuits may be wider.")

    def execute(self, experiments: Iterable[Experiment], context: Context) -> Iterator[Outcome]:
        from zne_exp.simulators.pauli import Unsupported

        for experiment in experiments:
            self._check_memory(len(experiment.compiled.device_qubits), "")
            try:
                counts = self._sample(self._scheduled(experiment), context.seed)
            except Unsupported as reason:
                raise InputError(f"{experiment.name} cannot be simulated. {reason}") from reason
            yield Outcome(experiment.key, experiment.compiled.digest, counts)

    def _scheduled(self, experiment: Experiment) -> Experiment:
        from zne_exp.simulators.hidden.timeline import Timeline

        timeline = Timeline(self.device(), experiment.compiled.device_qubits, experiment.gates)
        gates, orders = timeline.with_waits([task.order for task in experiment.tasks], self.static_zz > 0)
        tasks = (replace(task, order=order) for task, order in zip(experiment.tasks, orders, strict=True))
        return replace(experiment, gates=gates, tasks=tuple(tasks))

    def _sample(self, experiment: Experiment, run_seed: int) -> dict[tuple[int, int], Counts]:
        from zne_exp.backends.sampling import sample

        device, qubits = self.device(), experiment.compiled.device_qubits
        if not self.drift:
            return sample(_engine(Flaws(device, self, self.seed), qubits), experiment)
        jobs: dict[int, list[int]] = {}
        for index, task in enumerate(experiment.tasks):
            for repetition in task.seeds:
                jobs.setdefault(repetition, []).append(index)
        counts = {}
        for repetition, indices in jobs.items():
            engine = _engine(Flaws(device, self, self.seed, (run_seed, int(repetition))), qubits)
            tasks = (experiment.tasks[index] for index in indices)
            job = tuple(replace(task, seeds={repetition: task.seeds[repetition]}) for task in tasks)
            for (position, _), shots in sample(engine, replace(experiment, tasks=job)).items():
                counts[indices[position], repetition] = shots
        return counts


@lru_cache(maxsize=512)
def _engine(flaws: Flaws, qubits: tuple[int, ...]) -> Engine:
    from zne_exp.simulators.hidden.transfer import FlawedEngine

    return FlawedEngine(flaws, qubits)
