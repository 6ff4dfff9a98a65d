"""`zne_exp.run`: the command line as a function."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from zne_exp import report
from zne_exp.cli.job import show_preview, typed_keys
from zne_exp.cli.keywords import Command, command_of, default_folder
from zne_exp.cli.terminal import Terminal
from zne_exp.cli.tracked_job import TrackedJob
from zne_exp.report.text import shortened
from zne_exp.runs.bill import Bill
from zne_exp.runs.display import PythonDisplay
from zne_exp.runs.finished import Run, Runs
from zne_exp.runs.reading import warn_of_idle_keys
from zne_exp.runs.runner import Runner
from zne_exp.runs.sweep import Sweep
from zne_exp.support.errors import InputError
from zne_exp.support.locks import in_turn
from zne_exp.tables.run_folder import RunFolder


def run(
    *overrides: str,
    folder: str | Path | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    **keys: Any,
) -> Any:
    """Do what `python -m zne_exp` does: measure, fit, write a folder with a report, and track it in MLflow.

    It has the command line's defaults and its store, so either finds what the other has measured.

    Args:
        *overrides: Settings as they are typed on the command line, such as "circuit.steps=1:12".
        folder: Where the files go. Without it, they go to a new folder under `outputs/`.
        sweep: Values for some keys, as in {"strategy": ["plain", "robust"]}. Every combination is run, and
            the runs are compared.
        **keys: Config keys. `circuit` also takes a Qiskit circuit or a list of them, `parameters` an array
            or a DataFrame with a row for each set, and `measurements` a DataFrame. `observable`, `backend`,
            `model` and `scale_factors` take whatever `mitigate` does. `tracking=False` leaves MLflow out.

    Returns:
        A `Run`. With `sweep`, a list of them that also has `finding`, `folder` and `plot`. With
        `dry_run=True` the cost is printed, and nothing is returned.

    Raises:
        InputError: A setting is wrong, or a `manual` backend waits for its counts.

    Example:
        >>> from qiskit.circuit import Parameter, QuantumCircuit
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.ry(Parameter("theta"), 0), circuit.cx(0, 1)
        >>> keys = dict(observable="XX", backend="depolarizing", scale_factors=[1, 3, 5])
        >>> done = run(circuit=circuit, parameters=[[0.5], [1.1]], **keys)
        Measured ...
        >>> done.results[["theta", "estimate"]].round(1).values.tolist()
        [[0.5, 0.5], [1.1, 0.9]]
    """
    if not all(isinstance(override, str) for override in overrides):
        raise InputError("run takes objects by name, as in run(circuit=circuit, observable=hamiltonian).")
    path = None if folder is None else Path(folder).expanduser().absolute()
    with in_turn():
        if sweep is not None:
            return _sweep(overrides, keys, sweep, path or default_folder("sweep"))
        command = command_of(overrides, keys, path)
        runner = Runner(command.config, PythonDisplay())
        warn_of_idle_keys(command.config, typed_keys([*overrides, *keys]), runner.display.warn)
        if command.config.settings.dry_run:
            show_preview([runner], Terminal())
            return None
        return _finish(runner, command)


def _finish(runner: Runner, command: Command, sweep: Sweep | None = None) -> Run:
    folder = RunFolder(command.folder)
    tracked = TrackedJob(runner, sweep) if runner.config.tracking.enabled else None
    try:
        runner.run(folder, command.yaml)
        with runner.display.progress("Drawing the report", None):
            report.write_run_report(folder)
    except BaseException as error:
        if tracked:
            tracked.fail(error)
        raise
    if tracked:
        tracked.finish(folder)
    return Run(command.folder)


def _sweep(
    overrides: Sequence[str], keys: Mapping[str, Any], values: Mapping[str, Sequence[Any]], folder: Path
) -> Runs | None:
    """Check every run and their whole cost, as the command line does, and then run them in turn."""
    if not values or any(isinstance(some, str) or not len(some) for some in values.values()):
        raise InputError("sweep gives each key a list of values, as in {'strategy': ['plain', 'robust']}.")
    combinations = [dict(zip(values, one, strict=True)) for one in itertools.product(*values.values())]
    commands = [
        command_of(overrides, {**keys, **combination}, folder / str(number))
        for number, combination in enumerate(combinations)
    ]
    display = PythonDisplay()
    checked = [Runner(command.config, display) for command in commands]
    if any(command.config.settings.dry_run for command in commands):
        show_preview(checked, Terminal())
        return None
    bill = Bill(in_order=True)
    for runner in checked:
        bill.add_run(runner)
    for line in bill.lines():
        display.say(line)
    bill.approve()

    labels = [", ".join(f"{key}={_brief(value)}" for key, value in one.items()) for one in combinations]
    sweep = Sweep(folder)
    sweep.begin(f"sweep over {', '.join(values)}")
    runs = []
    try:
        for command in commands:
            runner = Runner(command.config, PythonDisplay())
            runner.description.provenance["sweep"] = sweep.id
            runs.append(_finish(runner, command, sweep))
    except BaseException as error:
        sweep.conclude(error, display)
        raise
    sweep.conclude(None, display, quiet=True)
    return Runs(runs, labels, folder, sweep.finding)


def _brief(value: object) -> str:
    """Name a swept value. A backend has a label, and a circuit or a model a name."""
    return shortened(str(getattr(value, "label", None) or getattr(value, "name", value)), 40)
