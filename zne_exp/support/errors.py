"""The errors that a user can mend. The command line prints these without a traceback."""

import difflib
import re
from collections.abc import Iterable
from pathlib import Path

_MOST_OFFERED = 12
_NEAREST = 4


class InputError(ValueError):
    """A setting, file or argument is wrong. The message names the cause.

    It is a `ValueError`, and takes the same arguments.

    Example:
        >>> import zne_exp
        >>> try:
        ...     zne_exp.extrapolate([1, 2, 3], [0.8, 0.7, 0.6], model="richardsen")
        ... except zne_exp.InputError as error:
        ...     print(error)
        There is no model 'richardsen'. Did you mean 'richardson'?
    """


class Paused(InputError):
    """A run has done all that it can until the user acts. The message says what to do."""


def damaged_record(path: Path, purpose: str) -> InputError:
    """Return the error for a file without which paid circuits could be bought twice."""
    return InputError(
        f"{path} is damaged. It {purpose}, so nothing is submitted. Restore it from a copy, or delete it "
        "and accept that those circuits may be bought again."
    )


def suggest(word: str, options: Iterable[str]) -> str:
    """Return a sentence that offers the options nearest to a misspelt word, or all if they are few."""
    known = sorted(set(options))
    if close := difflib.get_close_matches(word, known, n=1):
        return f"Did you mean '{close[0]}'?"
    if len(known) <= _MOST_OFFERED:
        return f"Choose from: {', '.join(known)}."
    parts = set(re.split(r"[\W_]+", word.lower()))

    def likeness(option: str) -> tuple[int, float]:
        shared = parts.intersection(re.split(r"[\W_]+", option.lower()))
        return len(shared), difflib.SequenceMatcher(None, word, option).ratio()

    return f"The nearest are: {', '.join(sorted(known, key=likeness, reverse=True)[:_NEAREST])}."
