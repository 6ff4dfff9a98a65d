"""From a Qiskit circuit to a mitigated value in one call, with no Hydra, MLflow or run folder.

Its functions import what they need, so that `import zne_exp` loads neither Qiskit nor pandas.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast, overload

from zne_exp.runs.presets import plain
from zne_exp.support.drawing import axes_or_new
from zne_exp.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from qiskit import QuantumCircuit
    from qiskit.providers import BackendV2
    from qiskit_aer.noise import NoiseModel

    from zne_exp.analysis.baselines import Baseline
    from zne_exp.backends import Backend
    from zne_exp.extrapolation import Model
    from zne_exp.runs.pipeline import Pipeline
    from zne_exp.runs.result import Result, ResultRow

_NUMBERS = ("low", "high", "stderr", "ci_low", "ci_high", "unmitigated")
_TEXTS = ("status", "reason", "flags", "flagged_terms", "observable")
"""With `_NUMBERS`, the fields of an estimate that are columns of the results table."""
_TERM_COLUMNS = [
    *("observable", "term", "weight", "estimate", "low", "high", "ci_low", "ci_high", "unmitigated"),
    *("status", "reason", "flags"),
]


@dataclass(frozen=True, eq=False)
class Estimate:
    """The zero-noise estimate of one observable, which `mitigate` returns. Quote `value` and its range.

    Attributes:
        value: The estimate. It is NaN unless `status` is "ok", and `reason` then says why.
        low, high: The 95% range, which allows for a wrong model.
        stderr: How far `value` scatters from one run to the next.
        ci_low, ci_high: The 95% interval that holds if the model is right.
        flags: Keys of `zne_exp.extrapolation.FLAGS`, joined by commas.
        flagged_terms: For a sum, the terms that raise each flag.
        unmitigated: The value at the lowest scale factor, with any readout correction.
        observable: Its name, such as "Z3" for one site of "Z_i".
        measurements: A row for each scale factor and repetition.
        terms: For a sum, a row for each term, with its weight and its own estimate.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 1)
        >>> estimate = mitigate(circuit, "XX", "depolarizing", scale_factors=[1, 3, 5], shots=10**6)
        >>> estimate.status, round(estimate.value, 2), estimate.low < 0.8415 < estimate.high
        ('ok', 0.84, True)
    """

    value: float
    ci_low: float
    ci_high: float
    status: str
    reason: str
    flags: str
    unmitigated: float
    measurements: "pd.DataFrame"
    low: float = math.nan
    high: float = math.nan
    flagged_terms: str = ""
    observable: str = ""
    terms: "pd.DataFrame | None" = None
    stderr: float = math.nan

    _source = cast("ResultRow | None", None)
    """What `plot` draws from. It is no field, so that `dataclasses.asdict` gives only the values above."""

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """Draw the measured values, the fitted curve, and the estimate with its range.

        Args:
            ax: Matplotlib Axes, which may already have other estimates. Without them, a figure is made.
            label: The estimate's name in the legend.

        Returns:
            The Axes.
        """
        from zne_exp.report.own_axes import draw_result

        if self._source is None:
            raise InputError(f"{self.observable} has no measurements to draw.")
        draw_result(ax := axes_or_new(ax), _as_table([self]), *self._source.points_and_curve(), label)
        return ax

    def __repr__(self) -> str:
        from zne_exp.report.notebook import in_a_line

        return f"<Estimate: {in_a_line(_as_table([self]))}>"

    def _repr_html_(self) -> str:
        return Estimates([self])._repr_html_()


class Estimates(list[Estimate]):
    """The list that `mitigate` returns for a list of observables. It shows and draws itself as a whole."""

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """Draw the estimates side by side with their ranges. The arguments are those of `Estimate.plot`."""
        from zne_exp.report.own_axes import draw_listed

        draw_listed(ax := axes_or_new(ax), _as_table(self), list(self._baselines)[-1], label)
        return ax

    @property
    def _baselines(self) -> "dict[Baseline, str]":
        from zne_exp.analysis.baselines import baselines_of

        return next((one._source.baselines for one in self if one._source), baselines_of(False, False))

    def _repr_html_(self) -> str:
        from zne_exp.report.notebook import estimates_as_html

        advice = next((one._source.advice for one in self if one._source), "")
        return estimates_as_html(_as_table(self), self._baselines, advice) if self else "[]"


def _as_table(estimates: Sequence[Estimate]) -> "pd.DataFrame":
    """Return the estimates as rows of a results table, with the observables as the names of the cases."""
    import pandas as pd

    return pd.DataFrame(
        (one._source.row if one._source else {})
        | {name: getattr(one, name) for name in (*_NUMBERS, *_TEXTS)}
        | {"estimate": one.value, "case_id": one.observable}
        for one in estimates
    )


@overload
def mitigate(
    circuit: "QuantumCircuit", observable: list[Any] | tuple[Any, ...], backend: Any, **keys: Any
) -> Any: ...
@overload
def mitigate(circuit: "QuantumCircuit", observable: object, backend: Any, **keys: Any) -> Estimate: ...


def mitigate(
    circuit: "QuantumCircuit",
    observable: Any,
    backend: "str | Backend | BackendV2 | NoiseModel",
    *,
    strategy: str = "plain",
    scale_factors: Sequence[float] | str = plain((1, 2, 3)),
    model: "str | Model" = plain("polyexp1_fixed"),
    bounded: bool = True,
    folding: str = plain("random"),
    shots: int | Sequence[int] = 10_000,
    total_shots: int | None = None,
    target_error: float | None = None,
    readout_correction: bool | str = plain(False),
    twirls: int | str = plain(0),
    references: int | str = plain(0),
    parameters: Mapping[str, float] | Sequence[float] | None = None,
    seed: int = 0,
    cache_dir: str | Path | None = None,
    **keys: Any,
) -> Estimate | list[Estimate]:
    """Compile, fold, measure and extrapolate one circuit.

    Args:
        circuit: It need not be transpiled. One that is keeps its layout.
        observable: Text such as "ZZ+0.5*XX", a file, or a Qiskit `Pauli`, `SparsePauliOp` or
            `SparseObservable`. A list of those shares its shots, and ["Z_i"] stands for Z on every site.
            A list of pairs of a label and a weight is one sum.
        backend: A name ("fake_fez", "realistic", "depolarizing", "noiseless"), one of `zne_exp.backends`,
            an Aer noise model or simulator, or a Qiskit fake backend.
        strategy: "plain" is the procedure of arXiv:2604.24475, and "robust" the most accurate that we know.
            It sets those of the other arguments that you leave out.
        scale_factors: The factors by which noise is amplified, or "adaptive". [1] extrapolates nothing.
        model: The curve that is fitted: a name or a `Model`.
        bounded: Keep the estimate within the observable's bounds.
        folding: Which gates are folded.
        shots: For each scale factor and measurement basis.
        total_shots: A budget for the whole estimate, in the place of `shots`.
        target_error: The standard error wanted, in the place of either. A pilot of about a tenth of the
            shots chooses the budget, which is printed before it is spent.
        readout_correction: True uses the device's stated errors, and "measured" a calibration in the job.
        twirls: The number of Pauli twirls at each scale factor.
        references: The number of circuits with a known answer that check the result, or "auto".
        parameters: Values for the circuit's parameters, by name or in order.
        seed: Fixes every random choice.
        cache_dir: A folder in which measurements are stored and reused.
        **keys: Any other config key for measuring or fitting, such as `repetitions`.

    Returns:
        An `Estimate`, or a list of them for a list of observables. Either has `plot`.

    Raises:
        InputError: An argument is wrong. A fit that fails is a status in the estimate instead.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> bell = QuantumCircuit(2)
        >>> _ = bell.h(0), bell.cx(0, 1)
        >>> estimates = mitigate(bell, ["XX", "YY"], "fake_manila", strategy="robust", total_shots=200_000)
        >>> [round(estimate.value, 1) for estimate in estimates]
        [1.0, -1.0]
    """
    from qiskit import QuantumCircuit

    from zne_exp.circuits import parse_observable, workload_of
    from zne_exp.observables.several import is_list_of_observables, parse_observables
    from zne_exp.runs.pipeline import Pipeline
    from zne_exp.runs.target_error import warn_of_missed_target, with_chosen_shots
    from zne_exp.support.locks import in_turn

    if not isinstance(circuit, QuantumCircuit):
        raise InputError(f"circuit must be one Qiskit QuantumCircuit, not a {type(circuit).__name__}.")
    keys |= {
        "scale_factors": scale_factors,
        "model": model,
        "bounded": bounded,
        "folding": folding,
        "shots": shots,
        "total_shots": total_shots,
        "target_error": target_error,
        "readout_correction": readout_correction,
        "twirls": twirls,
        "references": references,
        "seed": seed,
        "cache_dir": cache_dir,
    }
    pipeline = Pipeline.from_keywords(backend, strategy, keys)
    if (is_list := is_list_of_observables(observable)) and isinstance(observable, str):
        raise InputError(f"{observable} stands for several observables. Put it in a list: [{observable!r}].")
    spec = parse_observables(observable) if is_list else parse_observable(observable)
    workload = workload_of(circuit, "circuit", spec, parameters)
    with in_turn():
        if pipeline.procedure.target_error:
            pipeline = with_chosen_shots(pipeline, [workload])
        names = [member.name for member in workload.observable.members]
        (result,) = pipeline.run([workload], curves=len(names))  # One circuit makes one chunk.
        warn_of_missed_target(pipeline, result.results)
        estimates = _estimates(result, names, pipeline)
    return estimates if is_list else estimates[0]


def _estimates(result: "Result", names: list[str], pipeline: "Pipeline") -> Estimates:
    """Return the estimates of the observables with these names."""
    measurements, terms = result.chunk.measurements, result.term_estimates
    tables = _by_observable(measurements)
    parts = {} if terms is None else _by_observable(terms.filter(_TERM_COLUMNS))
    procedure = pipeline.procedure
    advice = procedure.readout_advice(pipeline.backend)
    found = {
        (name := source.row["observable"]): _estimate(source, tables[name], parts.get(name))
        for source in result.rows(bool(procedure.protocol.readout_correction), advice)
    }
    return Estimates(found.get(name) or _lost(name, measurements.iloc[:0]) for name in names)


def _by_observable(table: "pd.DataFrame") -> dict[Any, "pd.DataFrame"]:
    return {name: rows.reset_index(drop=True) for name, rows in table.groupby("observable", sort=False)}


def _estimate(source: "ResultRow", measurements: "pd.DataFrame", terms: "pd.DataFrame | None") -> Estimate:
    row = source.row
    fields: dict[str, Any] = {name: float(row.get(name, math.nan)) for name in _NUMBERS} | {
        name: row[name] for name in _TEXTS
    }
    estimate = Estimate(float(row["estimate"]), measurements=measurements, terms=terms, **fields)
    object.__setattr__(estimate, "_source", source)
    return estimate


def _lost(name: str, nothing: "pd.DataFrame") -> Estimate:
    nan = math.nan
    return Estimate(nan, nan, nan, "failed", "its job was lost", "", nan, nothing, observable=name)
