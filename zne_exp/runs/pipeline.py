"""The pipeline that every caller shares: circuits -> measurements -> estimates -> results.

The command line, `mitigate` and `Estimator` differ only in where their circuits come from and in what they
make of each `Result`.
"""

import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zne_exp.backends.base import Backend, Context
from zne_exp.backends.lookup import as_backend
from zne_exp.backends.simulated import Simulated
from zne_exp.circuits import Observable, Survey, Workload
from zne_exp.fitting import Fitter
from zne_exp.fitting.references import ReferenceCheck
from zne_exp.measuring.campaign import Campaign
from zne_exp.measuring.diagnostics import unresolved_factors
from zne_exp.runs.config import Procedure
from zne_exp.runs.display import Display, PythonDisplay
from zne_exp.runs.presets import with_strategy
from zne_exp.runs.result import Result
from zne_exp.tables.measurements import Chunk
from zne_exp.tables.store import Point

if TYPE_CHECKING:
    from zne_exp.measuring.plan import Plan


@dataclass(frozen=True)
class Pipeline:
    """One procedure on one backend."""

    backend: Backend
    procedure: Procedure
    cache_dir: Path | None
    """The store's folder. Without one, measurements stay in memory."""
    layout_seed: int
    """It stays while the protocol's seed changes, so that fresh shots need no fresh compilation."""
    display: Display = field(default_factory=PythonDisplay)
    finds_ideals: bool = True
    """Whether the noise-free values are computed too, where they are within reach."""
    keeps_counts: bool = False
    """Whether the store gets the counts too, for a run's folder."""
    legacy_robust: bool = False
    """Whether what an earlier release's robust strategy left in the store is used."""

    @classmethod
    def from_keywords(cls, backend: Any, strategy: str, keywords: Mapping[str, Any]) -> "Pipeline":
        """Check the arguments of `mitigate` or `Estimator`, and let the strategy fill in the rest."""
        keys = with_strategy(strategy, keywords)
        cache_dir = keys.pop("cache_dir", None)
        store = None if cache_dir is None else Path(cache_dir).expanduser()
        is_legacy = keys.pop("legacy_robust", True) and strategy == "robust"
        procedure = Procedure.of(keys, other_keys=("cache_dir", "strategy", "legacy_robust"))
        return cls(
            as_backend(backend, store is not None),
            procedure,
            store,
            procedure.protocol.seed,
            legacy_robust=is_legacy,
        )

    @property
    def is_simulated(self) -> bool:
        return isinstance(self.backend, Simulated)

    def with_protocol(self, **changes: Any) -> "Pipeline":
        """Return a copy that measures with these fields of its `Protocol` changed."""
        protocol = replace(self.procedure.protocol, **changes)
        return replace(self, procedure=replace(self.procedure, protocol=protocol))

    def check(self, survey: Survey, observables: Iterable[Observable]) -> None:
        """Raise `InputError` unless the circuits suit the backend, and the observables suit the model."""
        self.backend.check(survey)
        for observable in observables:
            self.procedure.fitter.check(observable)

    def resumed(self, workloads: Callable[[], Iterable[Workload]], budgets: Sequence[int] = ()) -> "Pipeline":
        """Take over what earlier releases left in the `cache_dir`, and return the pipeline that uses it.

        What they sent with one of the other `budgets` as `total_shots` is made findable too.
        """
        if not (self.cache_dir and find_spec("zne_exp.legacy")):  # All else works without that package.
            return self
        from zne_exp.legacy import carry_on  # It is imported late, since it may be absent.

        context = Context(self.layout_seed, self.cache_dir, self.display.say, self.display.warn)
        protocol = carry_on(
            self.procedure.protocol, self.backend, context, workloads, self.legacy_robust, budgets
        )
        return replace(self, procedure=replace(self.procedure, protocol=protocol))

    def campaign(self, scratch: Path | None = None) -> Campaign:
        """Return the object that plans and measures. `scratch` holds a device's ledger if no store does."""
        context = Context(self.layout_seed, self.cache_dir or scratch, self.display.say, self.display.warn)
        return Campaign(
            self.backend,
            self.procedure.protocol,
            context,
            self.cache_dir,
            self.finds_ideals,
            self.keeps_counts,
        )

    def plan(self, workload: Workload, points: Iterable[Point] = ()) -> "Plan":
        """Plan some points as if nothing were stored. With none, the plan has only its budget and decay."""
        return self.campaign().plan(workload, points)

    def measure(
        self, workloads: Iterable[Workload], count: int, part: str = "all", scratch: Path | None = None
    ) -> "MeasuredCircuits":
        """Measure whatever the store lacks of `count` circuits. `part` names the shard that they are."""
        campaign = self.campaign(scratch)
        with self.display.progress("Measuring circuits", count) as advance:
            new_points = campaign.measure(workloads, advance, part=part)
        return MeasuredCircuits(campaign, new_points, self.procedure.fitter, self.display.warn)

    def results(self, chunks: Iterable[Chunk], curves: int = 0) -> Iterator[Result]:
        """Yield each chunk's result. The first has up to `curves` fitted curves.

        The first chunk also decides whether there are repetitions, so that all have the same tables.
        """
        is_combined = False
        for number, chunk in enumerate(chunks):
            if number == 0 and "repetition" in chunk.measurements:
                is_combined = chunk.measurements["repetition"].nunique() > 1
            yield Result(chunk, self.procedure.fitter, is_combined, curves if number == 0 else 0)

    def run(self, workloads: Sequence[Workload], curves: int = 0) -> list[Result]:
        """Check and measure circuits whose tables fit in memory. A case whose job was lost is left out."""
        survey = Survey(Counter(workload.num_qubits for workload in workloads))
        self.check(survey, (workload.observable for workload in workloads))
        needs_ledger = not (self.cache_dir or self.is_simulated)
        with _scratch_folder() if needs_ledger else nullcontext() as scratch:
            measured = self.resumed(lambda: workloads).measure(workloads, len(workloads), scratch=scratch)
            return list(self.results(measured.chunks(), curves))


class MeasuredCircuits:
    """A campaign that has measured, and the checks that its measurements pass on their way to the fit."""

    def __init__(
        self, campaign: Campaign, new_points: int, fitter: Fitter, warn: Callable[[str], None]
    ) -> None:
        self.campaign = campaign
        self.new_points = new_points
        self.references = ReferenceCheck(fitter)
        """It is complete once every chunk has been read."""
        self._warn, self._fit_against = warn, fitter.fit_against

    def chunks(self) -> Iterator[Chunk]:
        """Yield the measurements table in parts, and warn of what it shows."""
        has_warned = False
        has_amplifier, uses_realised = bool(self.campaign.protocol.amplifier), self._fit_against != "nominal"
        for chunk in self.campaign.chunks():
            if not has_warned and (
                problem := unresolved_factors(chunk.measurements, has_amplifier, uses_realised)
            ):
                self._warn(problem)
                has_warned = True
            self.references.add(chunk)
            yield chunk
        if self.references and (doubt := self.references.doubt()):
            self._warn(doubt)


@contextmanager
def _scratch_folder() -> Iterator[Path]:
    """Stand in for a `cache_dir`. It stays if an error would otherwise lose a device's counts."""
    folder, has_counts = Path(tempfile.mkdtemp(prefix="zne_exp_")), False
    try:
        yield folder
    except BaseException as error:
        if has_counts := any(path.name in ("counts", "refused") for path in folder.glob("hardware/*/*")):
            error.add_note(f"To use the counts that came back, pass cache_dir={str(folder)!r}.")
        raise
    finally:
        if not has_counts:
            shutil.rmtree(folder)
