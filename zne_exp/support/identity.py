"""Names and random streams that follow from what an item is, never from when it is reached.

Stored measurements are found by these digests, so the encoding must never change.
"""

import hashlib
import json
from collections.abc import Callable

import numpy as np


def digest(*parts: object) -> str:
    """Return 32 hex digits that identify a sequence of JSON values."""
    text = json.dumps(parts, separators=(",", ":"), sort_keys=True)
    return hashlib.blake2b(text.encode(), digest_size=16).hexdigest()


def numbered(*parts: object) -> Callable[..., int]:
    """Return what gives `digest(*parts, *numbers)` as an integer, quickly, for many different numbers."""
    start = json.dumps(parts, separators=(",", ":"), sort_keys=True).removesuffix("]")

    def seed(*numbers: int) -> int:
        text = f"{start},{','.join(map(str, numbers))}]"
        return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=16).digest())

    return seed


def derive_seed(*parts: object) -> int:
    """Return a 31-bit seed, the size that Qiskit and Aer accept everywhere."""
    return int(digest(*parts), 16) % 2**31


def derive_rng(*parts: object) -> np.random.Generator:
    """Return the random stream of the item that `parts` identify."""
    return np.random.default_rng(int(digest(*parts), 16))
