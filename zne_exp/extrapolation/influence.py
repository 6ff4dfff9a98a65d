"""How a least-squares estimate follows its values, which is what turns their errors into its own."""

from collections.abc import Sequence

import numpy as np

from zne_exp.extrapolation.cases import Floats


def of_least_squares(intercept: Floats, others: Sequence[Floats], penalties: Sequence[Floats] = ()) -> Floats:
    """Return the derivative of each case's estimate by its values.

    Args:
        intercept: The derivative of the fitted curve by the estimate, of shape (cases, points).
        others: Its derivatives by the other parameters.
        penalties: What each of those parameters' squares adds to the sum of squares, for each case.
    """
    columns = [*others, intercept]
    if penalties:  # A penalty is a further point, at which only its own parameter shows.
        roots = np.sqrt(np.column_stack(penalties))
        marks = np.eye(len(columns), len(penalties))
        columns = [np.hstack([column, roots * mark]) for column, mark in zip(columns, marks, strict=True)]
    # Only the part of the intercept's column that no other parameter can imitate moves the estimate.
    while len(columns) > 1:
        first, *columns = columns
        scaled = first / (np.einsum("ij,ij->i", first, first)[:, None] + 1e-300)
        columns = [column - scaled * np.einsum("ij,ij->i", first, column)[:, None] for column in columns]
    (alone,) = columns
    return np.asarray(alone / np.einsum("ij,ij->i", alone, alone)[:, None])[:, : intercept.shape[1]]
