"""Saving what an earlier release sent for a circuit as today's saved batches.

Each attempt leaves a file in the request's folder, so that it is made only once.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

from zne_exp.backends.jobs.backend import JobBackend
from zne_exp.circuits.family import Workload
from zne_exp.devices.compiled import Compiled
from zne_exp.legacy.planner import batch_as_released
from zne_exp.measuring.campaign import Campaign
from zne_exp.measuring.plan import Plan
from zne_exp.measuring.protocol import Protocol
from zne_exp.measuring.sent import SavedBatch
from zne_exp.observables.observable import Observable
from zne_exp.observables.several import Several, from_json, to_json
from zne_exp.support.cache import load
from zne_exp.support.errors import InputError
from zne_exp.support.files import atomic
from zne_exp.support.identity import digest


def convert(campaign: Campaign, workload: Workload, unexplained: set[str]) -> None:
    """Save a circuit's earlier batches. `unexplained` are the ids that 152f123 and 7ca7c18 sent."""
    backend, protocol, sent = campaign.backend, campaign.protocol, campaign.sent
    assert sent and isinstance(backend, JobBackend)
    folder, pinned = sent.folder(workload), cache(lambda: backend.pinned(workload, campaign.context))

    def mark(name: str) -> None:
        with atomic(folder / f"{name}.converted") as scratch:
            scratch.touch()

    name = "-".join(["7437b3d", *(type(step).__name__ for step in protocol.own_steps)])
    if not (folder / f"{name}.converted").exists() and (compiled := pinned()):
        for saved in _saved_by_7437b3d(campaign, protocol, compiled):
            batch = saved.batch(saved.header["repetitions"], compiled)
            plan = Plan(batch, protocol, [], workload, for_ledger=True)
            sent.save(plan, f"7437b3d-{plan.experiment.key}")
        mark(name)

    is_later = protocol.folding == "layers" or protocol.decoupling != "none" or protocol.max_circuits
    if not unexplained or is_later or protocol.circuit_makers:
        return
    for observable, factors in _perhaps_sent(campaign, workload):
        name = f"7ca7c18-{digest(to_json(observable)['members'], factors, protocol.repetitions)}"
        name += "-list" * isinstance(observable, Several)
        if (folder / f"{name}.converted").exists() or not (compiled := pinned()) or compiled.is_dynamic:
            continue
        asked = replace(workload, observable=observable), compiled, replace(protocol, scale_factors=factors)
        with suppress(InputError):  # That release refused the command too.
            plan = Plan(batch_as_released(*asked, backend.label), protocol, [], workload, for_ledger=True)
            if any(one.id in unexplained for case in backend.repetitions([plan.experiment]) for one in case):
                sent.save(plan, name)
        mark(name)


def budgets_of_7437b3d(campaign: Campaign, workload: Workload, budgets: Iterable[int]) -> list[int]:
    """Return those values of `total_shots` for which that release saved batches of a circuit."""
    assert isinstance(campaign.backend, JobBackend)
    if not (compiled := campaign.backend.pinned(workload, campaign.context)):
        return []
    protocols = {total: replace(campaign.protocol, total_shots=total) for total in budgets}
    return [total for total, protocol in protocols.items() if _saved_by_7437b3d(campaign, protocol, compiled)]


def _saved_by_7437b3d(campaign: Campaign, protocol: Protocol, compiled: Compiled) -> list[SavedBatch]:
    """List its files, which have today's columns but for the ids."""
    backend, cache_dir = campaign.backend, campaign.context.cache_dir
    assert cache_dir and isinstance(backend, JobBackend)
    keys = replace(protocol, amplifier=None, technique=()).identity(protocol.readout_correction == "measured")
    keys += [type(step).__name__ for step in protocol.own_steps]
    calibration = sorted(compiled.basis), sorted(compiled.errors.items())
    name = digest(backend.planning_key, keys, compiled.digest, calibration)
    return list(map(SavedBatch, sorted((cache_dir / "hardware" / "batches" / name).glob("*.parquet"))))


def _perhaps_sent(campaign: Campaign, workload: Workload) -> Iterator[tuple[Observable, tuple[float, ...]]]:
    """Yield the observables and scale factors that 7ca7c18 noted, and those that may have gone unnoted."""
    protocol, cache_dir, asked = campaign.protocol, campaign.context.cache_dir, workload.observable
    assert cache_dir
    notes = (cache_dir / "observed" / digest(campaign.backend.label, workload.key)).glob("*.json")
    for note in filter(None, map(load, sorted(notes))):
        factors = tuple(note["scale_factors"])
        has_more = not protocol.is_joint and set(factors) > set(protocol.scale_factors)
        if has_more or factors == protocol.scale_factors:
            yield from_json(note), factors
    if not isinstance(asked, Several):
        yield asked, protocol.scale_factors
        return
    yield Several.together(asked.members, reads_all=True), protocol.scale_factors
    campaign.store.refresh()
    members = campaign.members(workload)
    for item in sorted(set(campaign.stored(members)["item"])):  # 152f123 took one observable at a time.
        yield members[item], protocol.scale_factors
