"""What tells the exponential models apart, for their solvers."""

from typing import NamedTuple


class Shape(NamedTuple):
    degree: int
    """Of the polynomial in the exponent."""
    free: bool
    """The asymptote is fitted."""
    decays: bool
    """The exponent may not be positive."""

    @property
    def unknowns(self) -> int:
        return 1 + self.free + self.degree
