"""The gates that other tools' OpenQASM uses without defining them.

Each is defined here in gates that `qelib1.inc` and `stdgates.inc` share, so that either parser reads it.
Global phases are those of the exporting tool, since a `ctrl @` would show them.
"""

import re
from collections.abc import Collection, Iterator

from zne_exp.support.errors import InputError

STANDARD = frozenset(
    {"p", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "rx", "ry", "rz", "id", "u1", "u2", "u3", "phase"}
    | {"cx", "cy", "cz", "cp", "crx", "cry", "crz", "ch", "cu", "CX", "cphase", "swap", "ccx", "cswap"}
)
"""The gates of `stdgates.inc`."""

# Qiskit's OpenQASM 2 parser has these built in, and Cirq writes them in OpenQASM 3 too.
_BEYOND_STANDARD = """
gate sxdg a { h a; sdg a; h a; }
gate csx a, b { h b; cp(pi/2) a, b; h b; }
gate cu1(k) a, b { cp(k) a, b; }
gate rzz(k) a, b { cx a, b; rz(k) b; cx a, b; }
gate rxx(k) a, b { h a; h b; cx a, b; rz(k) b; cx a, b; h a; h b; }
"""
_BRAKET = """
gate i a { id a; }
gate si a { sdg a; }
gate ti a { tdg a; }
gate v a { sx a; }
gate vi a { sxdg a; }
gate phaseshift(k) a { p(k) a; }
gate prx(k, f) a { rz(-f) a; rx(k) a; rz(f) a; }
gate gpi(f) a { rz(-f) a; x a; rz(f) a; }
gate gpi2(f) a { prx(pi/2, f) a; }
gate cnot a, b { cx a, b; }
gate ccnot a, b, c { ccx a, b, c; }
gate cv a, b { csx a, b; }
gate cphaseshift(k) a, b { cp(k) a, b; }
gate cphaseshift00(k) a, b { x a; x b; cp(k) a, b; x a; x b; }
gate cphaseshift01(k) a, b { x a; cp(k) a, b; x a; }
gate cphaseshift10(k) a, b { x b; cp(k) a, b; x b; }
gate xx(k) a, b { rxx(k) a, b; }
gate yy(k) a, b { ryy(k) a, b; }
gate zz(k) a, b { rzz(k) a, b; }
gate xy(k) a, b { rxx(-k/2) a, b; ryy(-k/2) a, b; }
gate iswap a, b { s a; s b; cz a, b; swap a, b; }
gate pswap(k) a, b { cx a, b; p(k) b; cx a, b; swap a, b; }
gate ecr a, b { h b; rzz(pi/2) a, b; h b; x a; }
gate ms(f, g, k) a, b { rz(-f) a; rz(-g) b; rxx(k) a, b; rz(f) a; rz(g) b; }
"""
_QIBO = """
gate ryy(k) a, b { rx(pi/2) a; rx(pi/2) b; rzz(k) a, b; rx(-pi/2) a; rx(-pi/2) b; }
gate csxdg a, b { h b; cp(-pi/2) a, b; h b; }
gate fswap a, b { cz a, b; swap a, b; }
gate ccz a, b, c { h c; ccx a, b, c; h c; }
"""
_QUANTINUUM = """
gate hqs_Rz(k) a { rz(k) a; }
gate hqs_U1q(k, f) a { prx(k, f) a; }
gate hqs_ZZ a, b { rzz(pi/2) a, b; }
gate hqs_RZZ(k) a, b { rzz(k) a, b; }
gate hqs_Rxxyyzz(k, l, m) a, b { rxx(k) a, b; ryy(l) a, b; rzz(m) a, b; }
gate cs a, b { cp(pi/2) a, b; }
gate csdg a, b { cp(-pi/2) a, b; }
"""
_QIBO_CU3 = "gate cu3(k, f, l) a, b { cu(k, f, l, -(f + l)/2) a, b; }"
"""Qibo's U3 has determinant 1, so its `cu3` is not the one of `qelib1.inc` that its files include."""


def _by_name(*listings: str) -> dict[str, str]:
    return {found[1]: found[0] for found in re.finditer(r"gate (\w+).*", "".join(listings))}


_ONLY_VERSION_3 = _by_name(_BEYOND_STANDARD)
_OTHERS = _by_name(_BRAKET, _QIBO, _QUANTINUUM)
_PRAGMA = re.compile(r"^[ \t]*#?pragma\b[ \t]*(\w*)[ \t]*(\w*).*", re.MULTILINE)
_PENNYLANE_PHASE = re.compile(r"(?<=;)(\s*+)gphase\s*\([^;{}\n]*;")


def definitions(called: Collection[str], defined: Collection[str], version: int, text: str = "") -> str:
    """Define, on one line, the known gates that a program calls and does not define.

    `text` is the program with its comments, which may name the tool that wrote it.
    """
    known = _OTHERS | (_ONLY_VERSION_3 if version == 3 else {})
    if re.search(r"Generated\s+by\s+QIBO", text):
        known |= _by_name(_QIBO_CU3)

    def spelt_out(name: str) -> Iterator[str]:
        """Yield the definitions that a gate needs, renamed lest the program has them, and then its own."""
        head, body = known[name].split("{")
        for inner in dict.fromkeys(re.findall(r"(?:^|;) (\w+)", body)):
            if inner in known:
                *needed, last = spelt_out(inner)
                yield from (*needed, last.replace(f"gate {inner}", f"gate {inner}__"))
                body = re.sub(rf"\b{inner}\b", f"{inner}__", body)
        yield head + "{" + body

    wanted = sorted(name for name in known if name in called and name not in defined)
    return " ".join(dict.fromkeys(line for name in wanted for line in spelt_out(name)))


def without_pragmas(code: str, source: str) -> str:
    """Drop the pragmas, which ask for results or steer a compiler. Refuse Braket's that change the state."""
    if "pragma" not in code:
        return code
    for found in _PRAGMA.finditer(code):
        if found[1] == "braket" and found[2] not in ("result", "verbatim"):
            line = code.count("\n", 0, found.start()) + 1
            advice = "let the backend add the noise" if found[2] == "noise" else "write it in gates"
            raise InputError(
                f"{source}, line {line}: Braket's '{found[2]}' pragma cannot be folded. Take it out, and "
                f"{advice}."
            )
    return _PRAGMA.sub("", code)


def without_capitals(code: str) -> str:
    """Rename the gates of Quantinuum's library, whose capitals OpenQASM 2 does not allow."""
    return re.sub(r"\b(Rz|U1q|ZZ|RZZ|Rxxyyzz)\b", r"hqs_\1", code) if "hqslib1" in code else code


def without_global_phase(code: str) -> str:
    """Drop the `gphase` that PennyLane writes in OpenQASM 2, on any number of qubits."""
    return _PENNYLANE_PHASE.sub(r"\1", code) if "gphase" in code else code
