"""The pipeline for Python callers: from workloads to estimates, with no Hydra, MLflow or run folder."""

import shutil
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from zne_exp.backends.base import Backend, Context
from zne_exp.backends.lookup import as_backend
from zne_exp.backends.simulated import Simulated
from zne_exp.circuits import Survey, Workload
from zne_exp.extrapolation.names import resolve
from zne_exp.fitting import Fitter
from zne_exp.fitting.references import ReferenceCheck
from zne_exp.measuring.campaign import Campaign
from zne_exp.measuring.protocol import Protocol
from zne_exp.measuring.resolution import unresolved_factors
from zne_exp.runs.config import checked
from zne_exp.runs.strategies import with_strategy
from zne_exp.tables.measurements import Chunk


@dataclass(frozen=True)
class Pipeline:
    backend: Backend
    protocol: Protocol
    fit: Fitter
    cache_dir: Path | None
    layout_seed: int
    """It stays while the protocol's seed changes, so that fresh shots need no fresh compilation."""

    @classmethod
    def of(cls, backend: Any, strategy: str, arguments: dict[str, Any]) -> "Pipeline":
        """Check the keywords of `mitigate`."""
        given = with_strategy(strategy, arguments)
        model, bounded, cache_dir = (
            given.pop("model", "polyexp1_fixed"),
            given.pop("bounded", True),
            given.pop("cache_dir", None),
        )
        if isinstance(factors := given.get("scale_factors"), str) and factors == "adaptive":
            given["adaptive"] = bool(given.pop("scale_factors"))
        protocol = checked(Protocol, given, also=("model", "bounded", "cache_dir", "strategy"))
        fit = Fitter(resolve(model), bounded)
        store = None if cache_dir is None else Path(cache_dir).expanduser()
        return cls(as_backend(backend, has_store=store is not None), protocol, fit, store, protocol.seed)

    def measure(self, workloads: Sequence[Workload], ideals: bool = True) -> list[Chunk]:
        """Return the measurements, and warn of what they show. A case that was lost is left out."""
        for workload in workloads:
            self.fit.check(workload.observable)
        self.backend.check(Survey(Counter(workload.num_qubits for workload in workloads)))
        warn = cache(warnings.warn)  # Each message once.
        needs_scratch = not (self.cache_dir or isinstance(self.backend, Simulated))  # Ours need no folder.
        with _scratch() if needs_scratch else nullcontext(self.cache_dir) as folder:
            context = Context(self.layout_seed, folder, print, warn)
            campaign = Campaign(self.backend, self.protocol, context, self.cache_dir, ideals)
            campaign.measure(workloads, advance=lambda: None)
            chunks = list(campaign.chunks())
        for problem in filter(None, (unresolved_factors(chunk.measurements) for chunk in chunks)):
            warn(problem)
        check = ReferenceCheck(self.fit)
        for chunk in chunks:
            check.add(chunk)
        if check and (doubt := check.doubt()):
            warn(doubt)
        return chunks

    def estimates(self, chunks: Iterable[Chunk]) -> pd.DataFrame:
        first, *others = (self.fit(chunk)[0] for chunk in chunks)
        return pd.concat([first, *others], ignore_index=True) if others else first


@contextmanager
def _scratch() -> Iterator[Path]:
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
