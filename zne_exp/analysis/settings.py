"""Which runs can be compared with which, and a name for each that tells it from the rest."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from zne_exp.analysis.baselines import Baseline, starting_point
from zne_exp.tables.run_folder import RunFolder

Params = Mapping[str, str]

_MODEL_ORDER = (
    "poly1",
    "poly2",
    "poly3",
    "exp_fixed",
    "exp",
    "polyexp1_fixed",
    "polyexp2_fixed",
    "polyexp3_fixed",
    "polyexp1",
    "polyexp2",
    "polyexp3",
)
_ALWAYS_NAMED = ("backend", "scale_factors")
_NAMED_IF_VARIED = (
    *("circuit", "observable", "technique", "amplifier"),
    *("folding", "shots", "repetitions", "seed", "solver"),
)
_OFF = {"null", "none", "false", "0", "0.0"}


@dataclass(frozen=True, eq=False)
class ComparedRun:
    """A run among those that fitted one table."""

    run: RunFolder
    variant: str
    """What tells it from other runs of its model, such as `solver=paper`. Most often nothing does."""
    is_repeat: bool = False
    """Whether an earlier run had the same parameters and results. A repeat is no new evidence."""

    @property
    def model(self) -> str:
        return self.run.info.params["model"]

    @property
    def bounded(self) -> bool:
        return self.run.info.params["bounded"] == "true"

    @property
    def family(self) -> str:
        """The name that a bounded run shares with its unbounded partner."""
        return family_name(self.model, self.variant)

    @property
    def method(self) -> str:
        return method_name(self.family, self.bounded)


@dataclass(frozen=True, eq=False)
class StudySetting:
    """One table of measurements, and the runs that fitted it."""

    entries: tuple[ComparedRun, ...]
    detail: str
    """What tells it from other tables, beyond the backend and scale factors."""

    @property
    def params(self) -> Params:
        return self.entries[0].run.info.params

    @property
    def label(self) -> str:
        return setting_label(self.params["backend"], self.params["scale_factors"], self.detail)

    @property
    def strategy(self) -> str:
        return self.params.get("strategy", "plain")

    @cached_property
    def baseline(self) -> Baseline:
        """What its runs extrapolate from."""
        return starting_point([self.entries[0].run])

    @cached_property
    def results_table(self) -> str:
        """`results`, or `estimates` unless every run combined the repetitions, and in the same way."""
        runs = [entry.run for entry in self.distinct]
        shapes = {(run.results_table, run.length(run.results_table)) for run in runs}
        return runs[0].results_table if len(shapes) == 1 else "estimates"

    @property
    def distinct(self) -> list[ComparedRun]:
        return [entry for entry in self.entries if not entry.is_repeat]

    def partner(self, bounded: ComparedRun) -> ComparedRun | None:
        """Return the unbounded run of the same model that is nearest to `bounded` in its other parameters."""
        own = bounded.run.info.params
        candidates = {
            entry: differing
            for entry in self.distinct
            if not entry.bounded
            and not any(map(_defines_fit, differing := _varying([own, entry.run.info.params])))
        }
        return min(candidates, key=lambda entry: len(candidates[entry]), default=None)


def group_by_setting(runs: Sequence[RunFolder]) -> list[StudySetting]:
    """Group runs by the table that they fitted, in the order of the paper's tables."""
    tables: dict[str, list[RunFolder]] = defaultdict(list)
    for run in sorted(runs, key=_place):
        tables[run.info.measurements_id].append(run)
    telling: dict[str, set[str]] = defaultdict(set)
    for table in tables.values():
        for model in {run.info.params["model"] for run in table}:
            same_model = [run.info.params for run in table if run.info.params["model"] == model]
            telling[model] |= set(_varying(same_model)) - {"bounded"}
    details = _details(tables)
    return [StudySetting(_entries(table, telling), details[identity]) for identity, table in tables.items()]


def family_name(model: str, variant: str) -> str:
    return f"{model} ({variant})" if variant else model


def method_name(family: str, bounded: bool) -> str:
    return f"{'bounded' if bounded else 'unbounded'} {family}"


def setting_label(backend: str, scale_factors: str, detail: str) -> str:
    return ", ".join(filter(None, ["" if backend == "file" else backend, detail, f"factors {scale_factors}"]))


def model_place(model: str) -> tuple[int, str]:
    return _MODEL_ORDER.index(model) if model in _MODEL_ORDER else len(_MODEL_ORDER), model


def _place(run: RunFolder) -> tuple:
    params = run.info.params
    return (
        params["backend"],
        params["scale_factors"],
        model_place(params["model"]),
        params["bounded"] != "true",
    )


def _defines_fit(key: str) -> bool:
    return key in ("model", "fit_against") or key.startswith("model.")


def _varying(params: Sequence[Params]) -> list[str]:
    """A run from before a key existed does not differ from one that has it switched off."""
    keys = dict.fromkeys(key for each in params for key in each)
    values = {key: {each.get(key) for each in params} for key in keys}
    return [key for key, own in values.items() if len(own - {None} if own & _OFF else own) > 1]


def _assignments(params: Params, keys: Iterable[str]) -> list[str]:
    return [f"{key}={params[key]}" for key in keys if key in params]


def _entries(runs: Sequence[RunFolder], telling: Mapping[str, set[str]]) -> tuple[ComparedRun, ...]:
    entries = []
    earlier: dict[tuple[str, ...], list[dict[str, float]]] = defaultdict(list)
    for run in runs:
        params, metrics = run.info.params, run.metrics()
        parts = _assignments(params, sorted(telling[params["model"]]))
        alike = earlier[params["model"], params["bounded"], *parts]
        if alike:
            parts.append(f"run {len(alike) + 1}")
        entries.append(ComparedRun(run, ", ".join(parts), is_repeat=metrics in alike))
        alike.append(metrics)
    return tuple(entries)


def _details(tables: Mapping[str, Sequence[RunFolder]]) -> dict[str, str]:
    """Name the main parameters that vary between tables, then as few more as tell the tables apart."""
    shared: dict[str, Params] = {}
    for identity, runs in tables.items():
        varying = _varying([run.info.params for run in runs])
        shared[identity] = {
            key: value
            for key, value in runs[0].info.params.items()
            if key in _ALWAYS_NAMED or not (key in varying or key == "bounded" or _defines_fit(key))
        }

    def values(keys: Sequence[str]) -> list[tuple[str | None, ...]]:
        return [tuple(params.get(key) for key in (*_ALWAYS_NAMED, *keys)) for params in shared.values()]

    keys = [
        key for key in _NAMED_IF_VARIED if len({each[key] for each in shared.values() if key in each}) > 1
    ]
    if "circuit" not in keys and any("measurements" in params for params in shared.values()):
        keys.insert(0, "circuit")  # It holds the name of the user's file.
    for key in _varying(list(shared.values())):
        if len(set(values([*keys, key]))) > len(set(values(keys))):
            keys.append(key)
    counts, details = Counter(values(keys)), {}
    for number, ((identity, params), value) in enumerate(zip(shared.items(), values(keys), strict=True), 1):
        parts = [part.removeprefix("circuit=") for part in _assignments(params, keys)]
        details[identity] = ", ".join(parts + ([f"table {number}"] if counts[value] > 1 else []))
    return details
