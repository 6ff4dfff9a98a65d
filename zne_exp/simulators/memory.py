"""How many qubits can be simulated as one whole state. This module loads no simulator."""

from zne_exp.simulators.simulator import NoiseSource
from zne_exp.support.memory import total_memory

_WIDEST_QUICK = {True: 20, False: 10}
"""By whether the state is pure."""


def is_quick(width: int, source: NoiseSource) -> bool:
    """Return whether the whole state is so small that no other method is worth trying."""
    return width <= _WIDEST_QUICK[source.is_pure]


def fits(width: int, source: NoiseSource) -> bool:
    """Return whether there is memory for the whole state."""
    needed = 16 * (2 if source.is_pure else 4) ** width
    return is_quick(width, source) or needed <= total_memory() // 2


def shortage(width: int, source: NoiseSource) -> str | None:
    """Return a sentence that says how far memory falls short of the whole state, or None if that fits."""
    if fits(width, source):
        return None
    memory = total_memory()
    most = ((memory // 32).bit_length() - 1) // (1 if source.is_pure else 2)
    return (
        f"Simulating {width} qubits on {source.label} needs more memory than this machine's "
        f"{memory / 2**30:.0f} GiB, which is enough for {most} qubits."
    )
