"""What several runs would buy together, with whatever they share counted once."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import Path

from zne_exp.backends.spending import Cost, total
from zne_exp.circuits import Workload
from zne_exp.runs.config import FITTING_KEYS, Config
from zne_exp.runs.runner import Runner
from zne_exp.support.identity import digest


def measuring_key(config: Config) -> str:
    """Return a digest that is equal for runs which differ only in how they fit."""
    return digest(repr([item for item in config.tree.items() if item[0] not in FITTING_KEYS]))


class _Account:
    """The purchases that count against one budget."""

    def __init__(self) -> None:
        self.cost = Cost()
        self.lots: dict[str, list[frozenset[str]]] = defaultdict(list)
        """By each circuit in them."""
        self.approvals: list[Callable[[Cost], None]] = []


class Bill:
    def __init__(self, in_order: bool) -> None:
        """Start an empty bill. Unless runs go `in_order`, one may buy a part of another's lot first."""
        self._in_order = in_order
        self._accounts: dict[tuple[str, Path], _Account] = defaultdict(_Account)
        self._seen: set[str] = set()

    def add_run(self, runner: Runner) -> None:
        config, settings = runner.config, runner.config.settings
        if settings.measurements is None and (key := measuring_key(config)) not in self._seen:
            self._seen.add(key)
            runner.forecast_shots()
            step = 1 if settings.shard is None else settings.shards
            self.add(runner, islice(config.circuit.workloads(runner.request), settings.shard, None, step))

    def add(self, runner: Runner, workloads: Iterable[Workload]) -> Cost | None:
        """Return what some circuits of a run add to the bill, or None if its backend is free."""
        campaign = runner.pipeline.campaign()
        needs = campaign.needs(workloads, lambda: None)
        plans = (plan for need in needs for plan in [*campaign.sent_before(need), *campaign.planned(need)])
        experiments = (plan.experiment for plan in plans)
        if (quote := campaign.backend.quote(experiments, campaign.context)) is None:
            return None
        account = self._accounts[campaign.backend.label, runner.config.settings.cache_dir.resolve()]
        new = [lot for lot in quote.lots if not self._is_covered(lot, account)]
        for lot in new:
            for circuit in lot:
                account.lots[circuit].append(lot)
        if new:
            account.approvals.append(quote.approve)
        added = total(quote.lots[lot] for lot in new)
        account.cost = total([account.cost, added])
        return added

    def _is_covered(self, lot: frozenset[str], account: _Account) -> bool:
        return any(lot <= other if self._in_order else lot == other for other in account.lots[min(lot)])

    def lines(self) -> list[str]:
        return [
            f"To submit to {label} in all: {cost}."
            for (label, _), account in self._accounts.items()
            if (cost := account.cost).circuits
        ]

    def approve(self) -> None:
        """Hold the total to the consent and the budget of every run that buys a part of it."""
        for account in self._accounts.values():
            for approve in account.approvals:
                approve(account.cost)
