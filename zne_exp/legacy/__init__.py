"""All that serves only the caches of earlier releases. `runs.pipeline` calls `carry_on`, and nothing else.

    152f123, 7ca7c18   saved no batches. `planner.py` makes them again, as those releases did
    7437b3d            saved its batches under the compiled circuit, and not under the request

`batches.py` saves either kind as today's, once. The rest of the package then finds them like its own.
"""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from zne_exp.backends.base import Backend, Context
from zne_exp.backends.jobs.backend import JobBackend
from zne_exp.backends.outside.backend import Outside
from zne_exp.backends.outside.identity import NO_TRAITS, in_doubt
from zne_exp.circuits.family import Workload
from zne_exp.measuring.campaign import Campaign
from zne_exp.measuring.protocol import Protocol
from zne_exp.tables.plain import length

Workloads = Callable[[], Iterable[Workload]]

_RESUMED = (
    "The cache_dir has measurements or jobs of this command from a release in which robust folded gates. The "
    "run uses those, and measures whatever they lack in the same way. To measure afresh with folded layers, "
    "add legacy_robust=false (legacy_robust=False in Python)."
)


def carry_on(
    protocol: Protocol,
    backend: Backend,
    context: Context,
    workloads: Workloads,
    is_robust: bool,
    budgets: Sequence[int] = (),
) -> Protocol:
    """Make what earlier releases sent for a command findable, and return the protocol to measure with.

    If it `is_robust`, that is the protocol of 7ca7c18's strategy where the cache has results of it.
    `budgets` are other values of `total_shots` that 7437b3d may have chosen for the same `target_error`.
    """
    assert context.cache_dir
    is_paid = isinstance(backend, JobBackend)
    unexplained = backend.unexplained_circuits(context) if isinstance(backend, JobBackend) else set()
    has_old_jobs = is_paid and (unexplained or (context.cache_dir / "hardware" / "batches").exists())

    def converted(protocol: Protocol) -> Campaign:
        campaign = Campaign(backend, protocol, Context(context.seed, context.cache_dir), context.cache_dir)
        if has_old_jobs:
            from zne_exp.legacy.batches import convert  # It loads Qiskit, which stored rows do without.

            for workload in map(campaign.as_run, workloads()):
                if unexplained and isinstance(backend, Outside):
                    _check_unnamed_counts(backend, workload, context)
                convert(campaign, workload, unexplained)
        return campaign

    if has_old_jobs:
        campaign = converted(protocol)
        for workload in map(campaign.as_run, workloads()) if budgets else ():
            from zne_exp.legacy.batches import budgets_of_7437b3d  # It loads Qiskit too.

            for total in budgets_of_7437b3d(campaign, workload, budgets):
                converted(replace(protocol, total_shots=total))
    has_other_keys = protocol.own_steps or protocol.max_circuits or protocol.decoupling != "auto"
    if is_robust and protocol.folding == "layers" and not has_other_keys:
        earlier = replace(protocol, folding="random")  # Its keys at `auto` then mean what robust had.
        if _has_measured(converted(earlier), workloads, unexplained):
            context.warn(_RESUMED)
            return earlier
    return protocol


def _has_measured(campaign: Campaign, workloads: Workloads, unexplained: set[str]) -> bool:
    """Tell whether 7ca7c18 stored or sent any of the circuits. A later `folding=random` does not count."""
    if not (unexplained or campaign.store.folder.exists()):
        return False
    campaign.store.refresh()
    for workload in map(campaign.as_run, workloads()):
        rows = campaign.stored(campaign.members(workload))
        if np.isnan(rows.get("shot_stderr", np.full(length(rows), np.nan))).any():  # Later rows all have it.
            return True
        for saved in campaign.sent.saved(workload) if unexplained and campaign.sent else ():
            is_old = any(name in unexplained for names in saved.ids.values() for name in names)
            if is_old and any(map(saved.measures, workload.observable.members)):
                return True
    return False


def _check_unnamed_counts(backend: Outside, workload: Workload, context: Context) -> None:
    """Ask before running what 7ca7c18, which saw no traits of a device, may have run on this one."""
    if backend._looks is None:
        return
    unnamed = copy.copy(backend)
    vars(unnamed)["same_as"] = NO_TRAITS
    identity = unnamed.identity()
    is_unknown = identity != backend.identity() and not backend.ledger(context).looks_file(identity).exists()
    if is_unknown and unnamed.pinned(workload, context) and not backend.pinned(workload, context):
        raise in_doubt(backend.label, NO_TRAITS)
