"""Drawing on the user's own Matplotlib Axes, in their style, so that plots can be laid over each other."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def draw_estimates(
    ax: "Axes", places: ArrayLike, estimates: ArrayLike, low: ArrayLike, high: ArrayLike, **style: Any
) -> Any:
    """Draw estimates with bars from `low` to `high`, and return the colour that they got."""
    heights = np.atleast_1d(np.asarray(estimates, dtype=float))
    reaches = np.array([heights - np.asarray(low), np.asarray(high) - heights]).clip(min=0)
    usual: dict[str, Any] = {"fmt": "o", "markersize": 3.5, "capsize": 2, "elinewidth": 1, "zorder": 3}
    return ax.errorbar(places, heights, reaches, **(usual | style)).lines[0].get_color()


def draw_fit(
    ax: "Axes",
    points: tuple[ArrayLike, ArrayLike, ArrayLike],
    curve: tuple[ArrayLike, ArrayLike],
    estimate: tuple[float, float, float],
    label: str | None,
) -> None:
    """Draw `points` (scale factors, values and errors), their `curve`, and the estimate with its range."""
    factors, values, stderr = points
    # Ranges that all stood at 0 would hide each other.
    place = -0.04 * sum(line.get_marker() == "D" for line in ax.lines)
    colour = draw_estimates(
        ax, [place], *estimate, fmt="D", markersize=5, label=label or "estimate, 95% range"
    )
    ax.plot(*curve, color=colour, linewidth=1.2)
    ax.errorbar(factors, values, stderr, fmt="o", color=colour, markersize=3.5, markerfacecolor="white")
    ax.set(xlabel="Scale factor", ylabel="Expectation value")


def draw_once(ax: "Axes", places: ArrayLike, values: ArrayLike, label: str, **style: Any) -> None:
    """Draw values for comparison, unless none is known or an earlier plot on these Axes has drawn them."""
    points = np.column_stack([np.atleast_1d(places), np.atleast_1d(values)]).astype(float)
    earlier = [line.get_xydata() for line in ax.lines if str(line.get_label()).lstrip("_") == label]
    if np.isnan(points[:, 1]).all() or any(np.array_equal(points, one) for one in earlier):
        return
    ax.plot(*points.T, label=f"_{label}" if earlier else label, **style)  # An underscore hides a label.
