"""The condition of an `if` on measured bits, as plain values that can be hashed and stored."""

from collections.abc import Callable, Container, Sequence
from functools import reduce
from typing import Any

from qiskit.circuit import ClassicalRegister, Clbit
from qiskit.circuit.classical import expr, types

from zne_exp.support.errors import InputError

Condition = int | tuple[Any, ...]
"""A bit's number, or one of "not", "and", "or" and "xor" followed by the conditions that it joins."""

_MOST_BITS = 64
_JOINS = {"BIT_AND": "and", "LOGIC_AND": "and", "BIT_OR": "or", "LOGIC_OR": "or", "BIT_XOR": "xor"}
_BUILDERS = {"and": expr.logic_and, "or": expr.logic_or, "xor": expr.bit_xor}


def condition_of(given: Any, number: Callable[[Clbit], int]) -> Condition:
    """Read the condition of an `IfElseOp`. The error's text names what could not be read."""
    match given:
        case (Clbit() as bit, value):
            return _equals([number(bit)], int(value))
        case (ClassicalRegister() as register, value):
            return _equals(list(map(number, register)), int(value))
        case expr.Var(var=Clbit() as bit):
            return number(bit)
        case expr.Index(target=expr.Var(var=ClassicalRegister() as register), index=expr.Value(value=index)):
            return number(register[index])
        case expr.Cast(operand=expr.Var(var=ClassicalRegister() as register), type=types.Bool()):
            return "not", condition_of((register, 0), number)
        case expr.Unary(type=types.Bool()):
            return "not", condition_of(given.operand, number)
        case expr.Binary(type=types.Bool()) if given.op.name in _JOINS:
            return _JOINS[given.op.name], condition_of(given.left, number), condition_of(given.right, number)
        case expr.Binary(left=expr.Var(var=Clbit() | ClassicalRegister() as bits), right=expr.Value()) if (
            given.op.name in ("EQUAL", "NOT_EQUAL")
        ):
            equal = condition_of((bits, given.right.value), number)
            return equal if given.op.name == "EQUAL" else ("not", equal)
    raise InputError("an 'if' whose condition is more than a test of bits, joined by not, and, or and xor")


def _equals(bits: Sequence[int], value: int) -> Condition:
    if not 0 < len(bits) <= _MOST_BITS:
        raise InputError(f"an 'if' on a register of {len(bits):,} bits, where 1 to {_MOST_BITS} are allowed")
    if value >> len(bits):  # The register cannot hold it.
        return "and", bits[0], ("not", bits[0])
    tests = [bit if value >> place & 1 else ("not", bit) for place, bit in enumerate(bits)]
    return tests[0] if len(tests) == 1 else ("and", *tests)


def bits_in(condition: Condition) -> set[int]:
    return {condition} if isinstance(condition, int) else set().union(*map(bits_in, condition[1:]))


def holds(condition: Condition, ones: Container[int]) -> bool:
    """Tell whether a condition is true, given the bits that are 1."""
    if isinstance(condition, int):
        return condition in ones
    parts = [holds(part, ones) for part in condition[1:]]
    return {"not": not parts[0], "and": all(parts), "or": any(parts), "xor": sum(parts) % 2 == 1}[
        condition[0]
    ]


def for_qiskit(condition: Condition, bits: Sequence[Clbit]) -> tuple[Clbit, int] | expr.Expr:
    """Write a test of one bit as a pair, which more devices and file formats take than an expression."""
    match condition:
        case int():
            return bits[condition], 1
        case ("not", int() as bit):
            return bits[bit], 0
    return _expression(condition, bits)


def _expression(condition: Condition, bits: Sequence[Clbit]) -> expr.Expr:
    if isinstance(condition, int):
        return expr.lift(bits[condition])
    parts = [_expression(part, bits) for part in condition[1:]]
    return expr.logic_not(parts[0]) if condition[0] == "not" else reduce(_BUILDERS[condition[0]], parts)
