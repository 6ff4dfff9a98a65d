"""The backend for IBM's devices. It connects only when the store and the ledger lack something."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, cast

from zne_exp.backends.base import Backend, Context
from zne_exp.backends.ibm.options import Options
from zne_exp.backends.quote import Quote
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.experiment import Experiment, Outcome
from zne_exp.devices.layouts import Layout, choose_layout, layout_path, layout_tables
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest

if TYPE_CHECKING:
    from zne_exp.backends.ibm.client import Client
    from zne_exp.backends.ibm.packing import Case
    from zne_exp.backends.ibm.purchase import Purchase
    from zne_exp.backends.ledger import Ledger
    from zne_exp.circuits.family import Survey, Workload
    from zne_exp.devices.device import Device

_WIDEST_LOCAL = 14


@dataclass(frozen=True, kw_only=True)
class IBMDevice(Options, Backend):
    """Runs the hardware protocol of arXiv:2604.24475 through Qiskit Runtime, with a saved account."""

    @property
    def drifts(self) -> bool:
        return True

    @property
    def label(self) -> str:
        return f"{self.name}_local" if self.is_local else self.name

    def fingerprint(self) -> object:
        """It holds no calibration, so that results are still found once that has changed."""
        return "ibm", self.name, self.selection_key, self.treatment

    def check(self, survey: Survey) -> None:
        """What fits is known only from the calibration, which is not fetched unless it is needed."""

    def device(self, num_qubits: int = 0) -> Device:
        return self._client.snapshot().device

    def compile(self, workload: Workload, context: Context) -> Compiled:
        """Return the layout that earlier jobs ran, or else choose one under the present calibration."""
        if self.twirling:
            context.warn(
                "With backend.twirling=true the standard errors leave out the spread between twirls, so "
                "they may be too small. twirls=32 in its place includes that spread."
            )
        if layout := self._ledger(context).layout(self._layout_key(workload.key, context)):
            return layout
        device = self.device()
        path = layout_path(device.fingerprint, workload.key, self, context.seed, context.cache_dir)
        layout = choose_layout(workload, device, self, context.seed, path, context.warn)
        if self.twirling:  # It merges each run of one-qubit gates, so their folds add no noise.
            return replace(layout, errors={site: e for site, e in layout.errors.items() if len(site[1]) == 2})
        return layout

    def execute(self, experiments: Iterable[Experiment], context: Context) -> Iterator[Outcome]:
        cases = []
        for experiment in experiments:
            cases += self._cases(experiment)
            if not experiment.tasks:  # The observable is a constant.
                yield Outcome(experiment.key, experiment.compiled.digest, {})
        if cases:
            yield from self._purchase(context).outcomes(cases, partial(self._fix_layouts, context))

    def quote(self, experiments: Iterable[Experiment], context: Context) -> Quote:
        return self._purchase(context).quote([case for each in experiments for case in self._cases(each)])

    def held(self, experiment: Experiment, context: Context) -> set[int]:
        return {case.repetition for case in self._purchase(context).held(self._cases(experiment))}

    def estimate_seconds(self, experiment: Experiment) -> float:
        cases, packer = self._cases(experiment), self._client.packer()
        return packer.cost(cases, jobs=packer.load(cases).shots / self.shots_per_job).seconds

    def tables(self, keys: Iterable[tuple[str, str]], context: Context) -> dict[str, list[dict[str, Any]]]:
        ledger = self._ledger(context)
        return layout_tables((name, ledger.layout_file(self._layout_key(key, context))) for name, key in keys)

    @cached_property
    def _client(self) -> Client:
        from zne_exp.backends.ibm.client import Client

        return Client(self)

    def _cases(self, experiment: Experiment) -> list[Case]:
        from zne_exp.backends.ibm.packing import cases_of

        if self.is_local and (width := len(experiment.compiled.device_qubits)) > _WIDEST_LOCAL:
            raise InputError(
                f"Runtime's local mode rehearses up to {_WIDEST_LOCAL} qubits, not {width}. "
                f"For wider circuits use the simulator: backend=fake backend.name={self.name}."
            )
        return cases_of(experiment, self)

    def _purchase(self, context: Context) -> Purchase:
        from zne_exp.backends.ibm.purchase import Purchase

        return Purchase(self, self._client, self._ledger(context), context)

    def _ledger(self, context: Context) -> Ledger:
        from zne_exp.backends.ledger import Ledger

        if context.cache_dir is None:
            raise InputError(f"{self.name} needs a cache_dir, in which its jobs and results are kept.")
        return Ledger(context.cache_dir, self.name)

    def _layout_key(self, circuit_key: str, context: Context) -> str:
        return digest(self.fingerprint(), circuit_key, context.seed)

    def _fix_layouts(self, context: Context, cases: Sequence[Case]) -> None:
        ledger = self._ledger(context)
        for experiment in dict.fromkeys(case.experiment for case in cases):
            layout = cast(Layout, experiment.compiled)
            key = self._layout_key(layout.circuit_key, context)
            if (fixed := ledger.layout(key)) is None:
                layout.save(ledger.layout_file(key))
            elif fixed.digest != layout.digest:
                raise InputError(
                    f"Nothing was submitted: another run has just fixed another layout for "
                    f"{experiment.name}. The same command will now use that one."
                )
