"""OpenQASM 2 and 3 programs as Qiskit circuits."""

import dataclasses
import re
from functools import partial

from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import Instruction
from qiskit.circuit.library import IGate

from zne_exp.circuits.readers import dialects
from zne_exp.circuits.readers.outline import QasmOutline, outline, physical_qubits, without_comments
from zne_exp.circuits.transpiled import PHYSICAL
from zne_exp.support.errors import InputError

_MAX_GENERAL_STATEMENTS = 50_000
"""The general OpenQASM 3 parser takes about a millisecond a statement."""


def _delay(unit: str, length: float) -> Instruction:
    """Leave it to `flatten` to judge the length, and to say so where the unit is not known."""
    return Instruction(f"delay_{unit or 0}", 1, 0, [length])


_DELAYS = [
    qasm2.CustomInstruction(f"delay_{unit}".strip("_"), 1, 1, partial(_delay, unit), builtin=True)
    for unit in ("", "dt", "ns", "us", "ms", "s")
]
_LIBRARY = [
    # Qiskit's `u0(n)` would expand to n identity gates.
    qasm2.CustomInstruction("u0", 1, 1, lambda _: IGate(), builtin=True),
    *(
        dataclasses.replace(gate, builtin=True)
        for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS
        if gate.name not in ("u0", "delay")
    ),
]
_VERSION = re.compile(r"\s*OPENQASM\s+([0-9]+)[0-9.]*\s*;")
_INCLUDE = re.compile(r"""\binclude\s*["']([^"'\n]*)["']\s*;""")
_LIBRARIES = ("qelib1.inc", "stdgates.inc", "hqslib1.inc", "hqslib1_dev.inc")
_OTHER_FORMATS = {
    "JSON": r"[\[{]",
    "a web page": "<",
    "Python": r"(?:from \S+ )?import \w",
    "Quil": r"DECLARE |DEFGATE |[A-Z]+(?:\(.*\))? [0-9]",
}
_SIGNS_OF_VERSION_3 = re.compile(r"stdgates\.inc|\bqubit\b|\$[0-9]")

_TO_VERSION_2 = [
    (re.compile(r"qubit(?<!\wqubit)\s*\[\s*([0-9]+)\s*\]\s*(\w+)"), r"qreg \2[\1]"),
    (re.compile(r"bit(?<!\wbit)\s*\[\s*([0-9]+)\s*\]\s*(\w+)"), r"creg \2[\1]"),
    (re.compile(r";(\s*+)(\w+(?:\[[0-9]+\])?) *= *measure ([^;]+)(?=;)"), r";\1measure \3 -> \2"),
    (re.compile(r"_(?<!\w_)"), "underscore__"),
    (re.compile(r"\$([0-9]+)"), rf"{PHYSICAL}[\1]"),
    (re.compile(r"delay(?<!\wdelay)\s*\[([0-9.eE+-]+) *µs\]"), r"delay_us(\1)"),
    (re.compile(r"delay(?<!\wdelay)\s*\[([0-9.eE+-]+) *(dt|[num]?s)\]"), r"delay_\2(\1)"),
    (re.compile("\N{GREEK SMALL LETTER PI}"), "pi"),
]
_OTHER_MEANING = re.compile(r"\^|[-+*/(,]\s*+[0-9]++[\s)]*+/[\s(+-]*+[0-9]++(?![.eE])")
"""What both versions accept and read differently: `^`, and the division of whole numbers."""


def read_qasm(text: str, source: str) -> tuple[QuantumCircuit, list[str]]:
    """Return the circuit, and the names of its inputs in the order of declaration."""
    code = dialects.without_capitals(dialects.without_pragmas(without_comments(text), source))
    shape = outline(code, source)
    for name in _INCLUDE.findall(code):
        if name not in _LIBRARIES:
            raise InputError(f"{source} includes '{name}', and no other file is read. Paste its gates in.")
    header = _VERSION.match(code)
    if header and header[1] not in ("2", "3"):
        raise InputError(f"{source} says that it is OpenQASM {header[1][:9]}. Versions 2 and 3 are read.")
    if not header and (other := _other_format(code)):
        raise InputError(f"{source} looks like {other}, not OpenQASM. Export the circuit as OpenQASM or QPY.")
    body = "\n" * header[0].count("\n") + code[header.end() :] if header else code
    if header[1] == "3" if header else _SIGNS_OF_VERSION_3.search(code):
        return _version_3(body, shape, source)
    if "gphase" not in shape.defined:
        body = dialects.without_global_phase(body)
    try:
        return _version_2(body, shape, text), []
    except qasm2.QASM2Error as error:
        problem = re.sub(r"^<input>:([0-9]+),[0-9]+:", r"line \1:", error.message).replace("'hqs_", "'")
        raise InputError(f"{source} is not valid OpenQASM 2: {problem}.") from None


def _other_format(code: str) -> str | None:
    return next((name for name, sign in _OTHER_FORMATS.items() if re.match(sign, code.lstrip())), None)


def _version_2(body: str, shape: QasmOutline, text: str = "") -> QuantumCircuit:
    """Parse with the usual gates built in, except where the program has its own of the same name."""
    added = dialects.definitions(shape.called, shape.defined, 2, text)
    defined = shape.defined.union(re.findall(r"gate (\w+)", added))
    library = _LIBRARY + _DELAYS if "delay" in shape.called else _LIBRARY
    return qasm2.loads(
        added + _INCLUDE.sub("", body),
        include_path=(),
        custom_instructions=[gate for gate in library if gate.name not in defined],
        custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
    )


def _version_3(code: str, shape: QasmOutline, source: str) -> tuple[QuantumCircuit, list[str]]:
    if (circuit := as_version_2(code, shape)) is not None:
        return circuit, []
    if shape.statements > _MAX_GENERAL_STATEMENTS:
        raise InputError(
            f"{source} has a mistake, or uses more of OpenQASM 3 than registers, gates and measurements. "
            f"The limit for such a program is {_MAX_GENERAL_STATEMENTS:,} statements. Save it as QPY."
        )
    from zne_exp.circuits.readers.importer import read_general

    added = dialects.definitions(shape.called, shape.defined, 3)
    # Braket includes no library. A program that defines a standard gate for itself must not get one.
    implied = (added or shape.called & dialects.STANDARD) and not shape.defined & dialects.STANDARD
    if implied or _INCLUDE.search(code):
        added = f'include "stdgates.inc"; {added}'
    return read_general(added + _INCLUDE.sub("", code), source)


def as_version_2(code: str, shape: QasmOutline) -> QuantumCircuit | None:
    """Read OpenQASM 3 with the compiled OpenQASM 2 parser, if the two differ only in spelling here.

    That holds for most exported circuits, and is some hundred times quicker.
    """
    if _OTHER_MEANING.search(code):
        return None
    physical = physical_qubits(code)
    for pattern, spelling in _TO_VERSION_2:
        code = pattern.sub(spelling, code)
    try:
        return _version_2(f"qreg {PHYSICAL}[{physical}];{code}" if physical else code, shape)
    except qasm2.QASM2Error:
        return None
