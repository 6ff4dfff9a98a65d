"""Any Qiskit backend or sampler, really run."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from zne_exp.backends.base import Context
from zne_exp.backends.outside.backend import Outside
from zne_exp.backends.outside.executor import run_in_turn
from zne_exp.backends.quote import Cost, Quote
from zne_exp.devices.experiment import Experiment
from zne_exp.support.errors import InputError
from zne_exp.support.targets import built

if TYPE_CHECKING:
    from zne_exp.backends.outside.circuits import Circuit, Repetition
    from zne_exp.backends.outside.remote import Remote
    from zne_exp.backends.outside.vendor import Service
    from zne_exp.devices.counts import Counts
    from zne_exp.devices.device import Device


@dataclass(frozen=True)
class Provider(Outside):
    source: Any
    """A `BackendV2` or `SamplerV2`, or the `_target_` that makes one."""
    run_options: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    """Passed to its `run`, such as the vendor's way to leave circuits as they are."""
    basis: Sequence[str] | None = field(default=None, kw_only=True)
    """With `coupling`, it takes the place of the backend's target."""
    submit: bool = field(default=False, kw_only=True)
    """Consent to run anywhere but on this machine."""
    shot_budget: int = field(default=10_000_000, kw_only=True)
    """The most shots that all runs with one `cache_dir` may send to a remote device together."""
    retries: int = field(default=0, kw_only=True)
    """How many times a circuit whose remote job failed or was lost may be submitted again."""

    @cached_property
    def service(self) -> Service:
        from zne_exp.backends.outside.vendor import Service

        return Service(built("backend.source", self.source), self.run_options)

    @property
    def label(self) -> str:
        return re.sub(r"[^\w-]+", "_", self.service.name).strip("_")

    @property
    def needs_store(self) -> bool:
        return not self.service.is_local

    @property
    def knows_readout(self) -> bool:
        return any(map(any, self.device(1).readout))

    def identity(self) -> object:
        made_from = self.source if self.service.is_local and isinstance(self.source, str | Mapping) else None
        return "provider", self.service.identity, made_from

    def device(self, num_qubits: int) -> Device:
        own = None if self.basis or self.coupling else self.service.device
        return own or super().device(num_qubits)

    def obtain(self, wanted: Sequence[Repetition], context: Context) -> Iterator[Mapping[Circuit, Counts]]:
        if self.service.is_local:
            return run_in_turn(self, self._run_here, wanted, context)
        return self._remote(wanted, context).counts(partial(self.commit, context=context))

    def commit(self, circuits: Sequence[Circuit], context: Context) -> None:
        """Also keep today's readout errors, since a layout has those of the day when it first ran."""
        super().commit(circuits, context)
        if self.knows_readout and not self.service.is_local:
            today, ledger = self.service.readout(), self.ledger(context)
            for case, compiled in {c.case: c.experiment.compiled for c in circuits}.items():
                pairs = zip(compiled.device_qubits, compiled.readout, strict=True)
                ledger.keep_readout(case, [today[q] if any(today[q]) else earlier for q, earlier in pairs])

    def quote(self, experiments: Iterable[Experiment], context: Context) -> Quote | None:
        return None if self.service.is_local else self._remote(self.repetitions(experiments), context).quote()

    def _run_here(self, circuits: Sequence[Any], shots: int) -> object:
        return self.service.counts(self.service.submit(circuits, shots))

    def _remote(self, wanted: Sequence[Repetition], context: Context) -> Remote:
        from zne_exp.backends.outside.remote import Remote

        return Remote(self.service, self.ledger(context), wanted, context, self.retries, self._approve)

    def _approve(self, cost: Cost, spent: int) -> None:
        if spent + cost.shots > self.shot_budget:
            raise InputError(
                f"Nothing was submitted: {cost.shots:,} shots, with the {spent:,} that were sent from this "
                f"cache_dir before, would pass backend.shot_budget={self.shot_budget}."
            )
        if not self.submit:
            raise InputError(
                f"Nothing was submitted. {self.label} is not known to run on this machine, so its "
                f"{cost.shots:,} shots may be paid for: add backend.submit=true (submit=True in Python) to "
                "go ahead."
            )
