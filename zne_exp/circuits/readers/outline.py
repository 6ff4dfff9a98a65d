"""The size of an OpenQASM program, found from its text.

A few lines can declare a billion qubits, or define gates that double at each level. Parsers would try to
build those, so the limits are checked here first. Mistakes of syntax are left for the parsers to name.
"""

import re
from dataclasses import dataclass

from zne_exp.support.errors import InputError
from zne_exp.support.limits import MAX_GATES, check_size

_COMMENT = re.compile(r'"[^"\n]*"|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_DECLARATION = re.compile(
    r"\b(?:(?P<old>qreg|creg)\s+(?P<name>\w+)\s*(?:\[(?P<size>[^\]\[;]*)\])?"
    r"|(?P<new>qubit|bit)\b\s*(?:\[(?P<length>[^\]\[;]*)\]\s*)?(?P<called>\w+))"
)
_STATEMENT = re.compile(r"([^;{}]*)([;{}]|\Z)")
_CALL = re.compile(r"\s*(?:[^@]*+@\s*)*+(\w*)\s*(\w*)")
_WHOLE_REGISTER = re.compile(r"\b[^\W\d]\w*+(?!\s*\[\s*\d+\s*\])")
_MAX_CONTROLS = 100


@dataclass(frozen=True)
class QasmOutline:
    statements: int
    defined: frozenset[str]
    """The names of the program's own gates."""
    called: frozenset[str]
    """The first word of each statement, modifiers aside."""


def without_comments(text: str) -> str:
    """Drop the comments and keep the line numbers."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
    return _COMMENT.sub(
        lambda found: found[0] if found[0][0] == '"' else " " + "\n" * found[0].count("\n"), text
    )


def physical_qubits(code: str) -> int:
    """Return the width of a program that addresses qubits as `$0`, `$1` and so on."""
    return 1 + max((int(digits[:18]) for digits in re.findall(r"\$([0-9]+)", code)), default=-1)


def declared_qubits(code: str, source: str) -> int:
    return sum(size for quantum, _, size in _registers(code, source) if quantum) + physical_qubits(code)


def _registers(code: str, source: str) -> list[tuple[bool, str, int]]:
    registers = []
    # Looking for the keywords first is several times quicker than the full pattern.
    for keyword in re.finditer("qreg|creg|qubit|bit", code):
        if found := _DECLARATION.match(code, keyword.start()):
            size, name = (found["size"] or found["length"] or "1").strip(), found["name"] or found["called"]
            if not size.isdecimal():
                raise InputError(f"{source}: write the size of the register '{name}' as a whole number.")
            registers.append((keyword[0].startswith("q"), name, int(size.lstrip("0")[:18] or 0)))
    return registers


def outline(code: str, source: str) -> QasmOutline:
    """Check a program without comments against the limits."""
    check_size(source, gates=code.count(";"))
    registers = _registers(code, source)
    qubits = sum(size for quantum, _, size in registers if quantum) + physical_qubits(code)
    check_size(source, qubits=qubits, clbits=sum(size for quantum, _, size in registers if not quantum))
    if found := re.search(r"(?:\[|==)\s*+[0-9]{19}", code):  # Qiskit's parser would panic.
        line = code.count("\n", 0, found.start()) + 1
        raise InputError(f"{source}, line {line}: an index or a condition has 19 digits or more.")
    if any(float(count) > _MAX_CONTROLS for count in re.findall(r"ctrl\s*\(\s*([0-9]+)", code)):
        raise InputError(f"{source} has a gate with more than the limit of {_MAX_CONTROLS} controls.")

    widths = {name: size for quantum, name, size in registers if quantum}
    defined: dict[str, tuple[int, int]] = {}  # The gates that each definition expands to, and its nesting.
    called: set[str] = set()
    defining, total, statements = None, 0, 0
    for found in _STATEMENT.finditer(code):
        statement, end = found.groups()
        statements += 1
        call = _CALL.match(statement)
        assert call is not None
        word, following = call.groups()
        called.add(word)
        gates, nesting = defined.get(word, (1, 0))
        if word in ("gate", "opaque"):
            defined[following] = (1, 1)
            defining = following if word == "gate" else None
        elif defining and word:
            so_far, deepest = defined[defining]
            defined[defining] = (so_far + gates, max(deepest, nesting + 1))
            check_size(source, gates=so_far + gates, nesting=nesting + 1)
        elif word and word not in ("qreg", "qubit", "OPENQASM", "include"):
            names = _WHOLE_REGISTER.findall(statement, call.end(1))
            broadcast = max([widths.get(name, 1) for name in names], default=1)
            if word == "let":
                widths[following] = qubits
            total += gates * (qubits if word == "barrier" and not following else broadcast)
        if end == "}":
            defining = None
        if total > MAX_GATES or statements > 2 * MAX_GATES:
            check_size(source, gates=max(total, statements))
    return QasmOutline(statements, frozenset(defined), frozenset(called))
