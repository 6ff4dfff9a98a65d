"""Finding what `strategy=robust` stored or bought when it still folded gates, so that none of it is lost."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from zne_exp.backends.base import Backend, Context
from zne_exp.backends.jobs.backend import JobBackend
from zne_exp.circuits.family import Workload
from zne_exp.measuring.campaign import Campaign
from zne_exp.measuring.protocol import Protocol

RESUMED = (
    "The cache_dir has measurements or jobs of this command from when robust folded gates, and the run uses "
    "those. To measure afresh with folded layers, add legacy_robust=false (legacy_robust=False in Python)."
)


def earlier_robust(
    protocol: Protocol,
    backend: Backend,
    cache_dir: Path,
    seed: int,
    workloads: Callable[[], Iterable[Workload]],
) -> Protocol | None:
    """Return the protocol that robust used to be, if it has measured or sent any of the circuits."""
    if (
        not protocol.is_layered
        or protocol.own_steps
        or protocol.max_circuits
        or protocol.decoupling != "auto"
    ):
        return None
    earlier = replace(protocol, folding="random")  # Without layers, the keys at `auto` mean what robust had.
    campaign = Campaign(backend, earlier, Context(seed, cache_dir), cache_dir, ideals=False)
    if not (campaign.store.folder.exists() or (backend.drifts and _may_have_older_jobs(cache_dir))):
        return None
    stored: list[bool] = []
    for need in campaign.needs(workloads(), on_stored=lambda: stored.append(True)):
        if stored or len(need.stored["item"]):
            return earlier
        if isinstance(backend, JobBackend):
            experiments = [plan.experiment for plan in campaign.plans(need)]
            if backend.has_sent(experiments, campaign.context):
                return earlier
    return earlier if stored else None


def _may_have_older_jobs(cache_dir: Path) -> bool:
    """Those releases kept notes in `observed`, and saved no batches."""
    hardware = cache_dir / "hardware"
    return (cache_dir / "observed").exists() or (hardware.exists() and not (hardware / "batches").exists())
