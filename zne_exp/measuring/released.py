"""Finding what `strategy=robust` stored or bought when it still folded gates, so that none of it is lost."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from zne_exp.backends.base import Backend, Context
from zne_exp.backends.jobs.backend import JobBackend
from zne_exp.circuits.family import Workload
from zne_exp.measuring.campaign import Campaign
from zne_exp.measuring.need import Need, items_of
from zne_exp.measuring.protocol import Protocol
from zne_exp.tables.plain import length
from zne_exp.tables.store import Point

RESUMED = (
    "The cache_dir has measurements or jobs of this command from a release in which robust folded gates. The "
    "run uses those, and measures whatever they lack in the same way. To measure afresh with folded layers, "
    "add legacy_robust=false (legacy_robust=False in Python)."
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
    context = campaign.context
    sent = backend.unexplained_circuits(context) if isinstance(backend, JobBackend) else set()
    if not (sent or campaign.store.folder.exists()):
        return None
    campaign.store.refresh()
    points = frozenset(Point(f, r) for f in earlier.scale_factors for r in range(earlier.repetitions))
    nothing = campaign.store.read([], [], 0)
    for workload in workloads():
        workload = replace(workload, delays=None)  # Those releases dropped them.
        rows = campaign.store.read(items_of(workload, backend), earlier.scale_factors, earlier.repetitions)
        # Today's rows, as from `folding=random`, all have this column, and are no reason to leave layers.
        if np.isnan(rows.get("shot_stderr", np.full(length(rows), np.nan))).any():
            return earlier
        if sent and isinstance(backend, JobBackend):
            experiments = [plan.experiment for plan in campaign.plans(Need(workload, points, nothing))]
            if any(one.id in sent for case in backend.repetitions(experiments) for one in case):
                return earlier
    return None
