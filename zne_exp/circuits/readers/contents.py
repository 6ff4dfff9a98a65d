"""The circuits in one file's bytes."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from qiskit import QuantumCircuit, qpy

from zne_exp.circuits.parameters import Values, match
from zne_exp.circuits.readers.binary import check_headers, confined
from zne_exp.circuits.readers.qasm import read_qasm
from zne_exp.circuits.readers.sources import File
from zne_exp.circuits.template import Template
from zne_exp.circuits.workload import Flat
from zne_exp.support.encoding import decode
from zne_exp.support.errors import InputError


def read_circuits(file: File, values: Values, shared: bool) -> list[Flat | InputError]:
    """Return each of the file's circuits with its parameters bound, or why it cannot be used.

    Only QPY holds more than one. `shared` says that `values` are also meant for other files.
    """
    if not file.data.strip():
        return [InputError(f"{file.name} is empty.")]
    if not file.is_qpy:
        return _read(file, values, shared)
    try:
        check_headers(file.data, file.name)
        return confined(partial(_read, file, values, shared), file.name)
    except InputError as error:
        return [error]


def read_template(file: File) -> tuple[Template, list[str]]:
    """Return the file's one circuit with its parameters left open, and their names in order."""
    if file.is_qpy:
        check_headers(file.data, file.name)
    programs = confined(partial(_parse, file), file.name) if file.is_qpy else _parse(file)
    if len(programs) > 1:
        raise InputError(f"A scan is of one circuit, and {file.name} holds {len(programs)}.")
    circuit, names = programs[0]
    return Template(circuit, file.name), names


def _read(file: File, values: Values, shared: bool) -> list[Flat | InputError]:
    try:
        programs = _parse(file)
    except InputError as error:
        return [error]
    results: list[Flat | InputError] = []
    for position, (circuit, names) in enumerate(programs):
        source = file.name_of(position, len(programs))
        try:
            with _as_input_error(source):
                results.append(
                    Flat.of(circuit, match(names, values, source, shared or len(programs) > 1), source)
                )
        except InputError as error:
            results.append(error)
    return results


@contextmanager
def _as_input_error(source: str) -> Iterator[None]:
    """Turn whatever Qiskit's parsers raise into an `InputError`, even a panic in Rust."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:
        if "memory allocation failed" in str(error):
            raise MemoryError from error
        cause = str(getattr(error, "message", error)).strip() or type(error).__name__
        if "binary parsing error" in cause:  # Pages of the loader's own state follow.
            cause = "it is cut short or damaged."
        raise InputError(f"{source} cannot be read: {cause[:200]}") from error


def _parse(file: File) -> list[tuple[QuantumCircuit, list[str]]]:
    programs: list[tuple[QuantumCircuit, list[str]]]
    if file.is_qpy:
        with _as_input_error(file.name), warnings.catch_warnings(action="ignore"):
            programs = [(circuit, []) for circuit in qpy.load(io.BytesIO(file.data))]
        if not programs:
            raise InputError(f"{file.name} holds no circuit.")
    elif file.name.lower().endswith(".qpy"):
        raise InputError(f"{file.name} is not a QPY file.")
    else:
        with _as_input_error(file.name):
            programs = [read_qasm(decode(file.data, file.name), file.name)]
    return [(circuit, _in_order(circuit, declared)) for circuit, declared in programs]


def _in_order(circuit: QuantumCircuit, declared: list[str]) -> list[str]:
    """Name the parameters as declared. Qiskit's alphabetical order would put `_x_10_` before `_x_2_`."""
    position = {name: index for index, name in enumerate(declared)}
    return sorted(
        (parameter.name for parameter in circuit.parameters), key=lambda name: position.get(name, 0)
    )
