"""The circuits in one file's bytes."""

import io
import warnings

from qiskit import QuantumCircuit, qpy

from zne_exp.circuits.parameters import Values, match
from zne_exp.circuits.readers.qasm import read_qasm
from zne_exp.circuits.readers.sources import File
from zne_exp.circuits.workload import Flat
from zne_exp.errors import InputError
from zne_exp.text import decode


def read_circuits(file: File, values: Values, shared: bool) -> list[Flat]:
    """Return the file's circuits with their parameters bound. Only QPY holds more than one."""
    try:
        return [
            Flat.of(circuit, match(names, values, file.name, shared), file.name)
            for circuit, names in _parse(file)
        ]
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # Qiskit's parsers raise many kinds, and a Rust panic is no `Exception`.
        raise InputError(
            f"{file.name} cannot be read: {str(error).strip() or type(error).__name__}"
        ) from error


def _parse(file: File) -> list[tuple[QuantumCircuit, list[str]]]:
    if file.is_qpy:
        with warnings.catch_warnings(action="ignore"):
            programs = [(circuit, []) for circuit in qpy.load(io.BytesIO(file.data))]
        if not programs:
            raise InputError(f"{file.name} holds no circuit.")
    elif file.name.lower().endswith(".qpy"):
        raise InputError(f"{file.name} is not a QPY file.")
    else:
        programs = [read_qasm(decode(file.data, file.name), file.name)]
    return [(circuit, _in_order(circuit, declared)) for circuit, declared in programs]


def _in_order(circuit: QuantumCircuit, declared: list[str]) -> list[str]:
    """Name the parameters as declared. Qiskit's alphabetical order would put `_x_10_` before `_x_2_`."""
    position = {name: index for index, name in enumerate(declared)}
    return sorted(
        (parameter.name for parameter in circuit.parameters), key=lambda name: position.get(name, 0)
    )
