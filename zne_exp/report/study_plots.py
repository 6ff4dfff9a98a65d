"""The figures of a comparison."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from zne_exp.analysis.baselines import starting_point
from zne_exp.analysis.bootstrap import Interval
from zne_exp.analysis.matching import WINSOR
from zne_exp.analysis.moments import Floats
from zne_exp.analysis.ranking import Ranking
from zne_exp.analysis.settings import StudySetting, model_place
from zne_exp.report.canvas import BLUE, COLOURS, GREY, ORANGE, legend_above, panels
from zne_exp.report.text import number, percent, shortened
from zne_exp.report.wording import COVERAGE

MOST_PANELS = 12
_MOST_FAMILIES = 30
_MARKERS = "os^vDPX*<>ph"
_SIDES = {True: (BLUE, "bounded"), False: (ORANGE, "unbounded")}


def error_by_model(rankings: Mapping[StudySetting, Ranking]) -> Figure:
    """Draw each run's error over all results with its interval, beside the baseline's."""
    families = _families(rankings)
    figure, axes = _setting_panels(
        [setting.label for setting in rankings],
        ("Mean absolute error of the results", ""),
        height=max(0.3 * len(families), 1.0),
        left=0.4 + 0.085 * max(len(shortened(name, 30)) for name in families),
        gap=0.3,
    )
    for index, (panel, ranking) in enumerate(zip(axes, rankings.values(), strict=True)):
        edge = 2 * max(ranking.baseline_mae, min(ranking.best.error.value, 1e100)) or 1.0
        panel.set(xlim=(0, edge), ylim=(len(families) - 0.4, -0.6))
        panel.locator_params(axis="x", prune="upper")
        panel.set_yticks(range(len(families)), [shortened(name, 30) * (index % 3 == 0) for name in families])
        panel.grid(axis="y", color="#eceff1")
        panel.axvline(ranking.baseline_mae, color=GREY, linestyle="--", label=ranking.baseline.phrase)
        for standing in (each for each in ranking.standings if each.entry.family in families):
            error, (colour, side) = standing.error, _SIDES[standing.entry.bounded]
            height = families.index(standing.entry.family) + (-0.2 if standing.entry.bounded else 0.2)
            if error.value > edge:
                text = f"{number(error.value)} \N{RIGHTWARDS ARROW}"
                panel.text(edge, height, text, color=colour, fontsize=8, ha="right", va="center")
                panel.plot([], [], "o", color=colour, markersize=4, label=side)
                continue
            panel.plot(
                np.minimum([error.low, error.high], edge), [height, height], color=colour, linewidth=1.2
            )
            panel.plot(error.value, height, "o", color=colour, markersize=4, label=side)
    legend_above(figure, axes)
    return figure


def error_against_coverage(rankings: Mapping[StudySetting, Ranking]) -> Figure:
    """Draw each run's error on the cases that it fitted against their share, on a logarithmic scale."""
    markers = dict(zip(_families(rankings), cycle(_MARKERS), strict=False))
    labels = (COVERAGE, "Mean absolute error of those fits")
    height = max(2.6, 0.22 * (len(markers) + 3) / math.ceil(len(rankings) / 3))
    titles = [setting.label for setting in rankings]
    figure, axes = _setting_panels(titles, labels, height=height, left=0.95, right=3.1, top=0.55)
    for panel, ranking in zip(axes, rankings.values(), strict=True):
        runs = ranking.standings
        powers = np.log10(np.maximum([run.fitted_mae for run in runs], 1e-12))
        baseline = math.log10(max(ranking.baseline_mae, 1e-12))
        low, high = _logarithmic_axis(panel, np.append(powers, baseline), math.ceil(baseline) + 1)
        least = min(0.9, *(run.coverage for run in runs))
        panel.set(xlim=(least - 0.08 * (1 - least), 1 + 0.08 * (1 - least)), ylim=(low - 0.1, high + 0.15))
        panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        panel.axhline(baseline, color=GREY, linestyle="--")
        for run, power in zip(runs, powers, strict=True):
            marker, colour = markers.get(run.entry.family, "."), _SIDES[run.entry.bounded][0]
            panel.plot(run.coverage, min(power, high), marker=marker, color=colour, fillstyle="none")
    handles = [Line2D([], [], color=colour, linewidth=5) for colour, _ in _SIDES.values()]
    handles.append(Line2D([], [], color=GREY, linestyle="--"))
    handles += [
        Line2D([], [], color="black", marker=mark, fillstyle="none", ls="") for mark in markers.values()
    ]
    dashed = starting_point(setting.entries[0].run for setting in rankings).phrase
    names = ["bounded", "unbounded", dashed, *(shortened(name, 28) for name in markers)]
    corner = (1 - 3.0 / figure.get_figwidth(), 1)
    figure.legend(handles, [f" {name}" for name in names], loc="upper left", bbox_to_anchor=corner)
    return figure


def improvement_ecdf(
    ecdfs: Mapping[StudySetting, Mapping[str, tuple[Floats, Floats, float]]], family: str
) -> Figure:
    """Draw the distribution of Delta for one model, over those of the others (the paper's figure 3)."""
    labels = ("Improvement \N{GREEK CAPITAL LETTER DELTA} from bounding", "Share of pairs")
    figure, axes = _setting_panels([setting.label for setting in ecdfs], labels, height=2.0)
    for panel, curves in zip(axes, ecdfs.values(), strict=True):
        panel.set(xlim=(-1.05 * WINSOR, 1.05 * WINSOR), ylim=(-0.02, 1.02))
        panel.axvline(0, color="black", linewidth=0.6)
        for name, (deltas, shares, wins) in curves.items():
            steps = np.r_[-WINSOR, deltas, WINSOR], np.r_[0, shares, 1]
            if name == family:
                panel.step(*steps, where="post", color=BLUE, zorder=3, label=f" {shortened(name, 36)}")
                panel.text(
                    0.03,
                    0.97,
                    f"bounded\nwins {percent(wins)}",
                    color=BLUE,
                    va="top",
                    transform=panel.transAxes,
                )
            else:
                panel.step(*steps, where="post", color=GREY, linewidth=0.6, alpha=0.6, label="other models")
    legend_above(figure, axes)
    return figure


def against_the_paper(series: Mapping[str, Sequence[tuple[float, Interval]]]) -> Figure:
    """Draw our mean absolute errors, with their intervals, against the paper's."""
    labels = ("Mean absolute error in the paper", "Mean absolute error here")
    figure, (panel,) = panels(1, labels, size=(3.8, 3.8), left=0.9, right=2.9, top=0.25)
    for (label, cells), colour, marker in zip(series.items(), cycle(COLOURS), cycle(_MARKERS), strict=False):
        paper, value, low, high = np.array([(theirs, *astuple(ours)) for theirs, ours in cells]).T
        panel.vlines(paper, low, high, color=colour, linewidth=0.8)
        panel.plot(paper, value, marker, color=colour, markersize=3.5, label=f" {shortened(label, 36)}")
    edge = 1.05 * max(panel.dataLim.max)
    panel.plot([0, edge], [0, edge], color=GREY, linestyle="--", linewidth=1, zorder=0)
    panel.set(xlim=(0, edge), ylim=(0, edge))
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0)
    return figure


def ideal_values(ideal: Floats, bounds: tuple[float, float]) -> Figure:
    """Draw a histogram of 80 bins, which over [-1, 1] is the paper's figure 1."""
    figure, (panel,) = panels(1, ("Ideal value", "Circuits"), size=(5.6, 2.2), left=1.0, top=0.25)
    ends = np.append(ideal, [bound for bound in bounds if math.isfinite(bound)])
    panel.stairs(*np.histogram(ideal, 80, (ends.min(), ends.max())), fill=True, color=BLUE)
    panel.locator_params(axis="y", integer=True)
    return figure


def compiled_depths(depths: Mapping[str, Floats]) -> Figure:
    """Draw histograms with their quartiles (the paper's figure 2)."""
    figure, axes = _setting_panels(
        list(depths), ("Compiled depth at scale factor 1", "Cases"), height=2.0, left=1.0, gap=0.8
    )
    for panel, depth in zip(axes, depths.values(), strict=True):
        quartiles = np.quantile(depth, [0.25, 0.5, 0.75])
        width = math.ceil((np.ptp(depth) + 1) / 40)
        counts, edges = np.histogram(depth, np.arange(depth.min() - 0.5, depth.max() + width, width))
        panel.stairs(counts, edges, fill=True, color=BLUE)
        panel.vlines(quartiles, 0, 1.05 * counts.max(), color=ORANGE, linestyle="--", linewidth=1)
        panel.set(ylim=(0, 1.25 * counts.max()), xlim=(0, None))
        panel.locator_params(integer=True)
        text = f"quartiles {' | '.join(f'{quartile:,.0f}' for quartile in quartiles)}"
        panel.text(0.98, 0.98, text, color=ORANGE, ha="right", va="top", transform=panel.transAxes)
    return figure


def _logarithmic_axis(panel: Axes, powers: Floats, ceiling: int) -> tuple[float, float]:
    """Mark heights, which are powers of ten, at 1, 3, 10 and so on. The top mark stands for all above it."""
    marks = np.log10([digit * 10.0**power for power in range(-13, 308) for digit in (1, 3)])
    first = int(np.searchsorted(marks, min(powers.min(), ceiling), side="right")) - 1
    last = max(int(np.searchsorted(marks, min(powers.max(), ceiling))), first + 1)
    ticks = marks[first : last + 1][:: -math.ceil((last - first) / 6)]
    names = [f"{10**tick:g}" for tick in ticks]
    names[0] = ("\N{GREATER-THAN OR EQUAL TO}" if powers.max() > ticks[0] else "") + names[0]
    panel.set_yticks(ticks, names)
    return marks[first], marks[last]


def _families(rankings: Mapping[StudySetting, Ranking]) -> list[str]:
    entries = {each.entry.family: each.entry for ranking in rankings.values() for each in ranking.standings}
    return sorted(entries, key=lambda name: (model_place(entries[name].model), name))[:_MOST_FAMILIES]


def _setting_panels(
    titles: Sequence[str], labels: tuple[str, str], height: float, gap: float = 0.65, **margins: Any
) -> tuple[Figure, list[Axes]]:
    """Return a panel for each title, which takes up to two lines."""
    width, letters = {1: (5.2, 56), 2: (3.6, 38)}.get(len(titles), (2.7, 29))
    margins = {"top": 0.9} | margins
    figure, axes = panels(len(titles), labels, size=(width, height), gap=(gap, 0.85), **margins)
    for panel, title in zip(axes, _distinguishing(titles), strict=True):
        wrapped = textwrap.wrap(shortened(title, 1000).replace("factors ", "factors\xa0"), letters)
        lines = filter(None, [*wrapped[:1], " ".join(wrapped[1:])])
        panel.set_title("\n".join(shortened(line, letters) for line in lines))
    return figure, axes


def _distinguishing(titles: Sequence[str]) -> list[str]:
    """Leave out of each title the parts that all have, unless nothing else is left."""
    parts = [title.split(", ") for title in titles]
    shared = set(parts[0]).intersection(*parts)
    kept = (", ".join(part for part in each if part not in shared) for each in parts)
    return [short.strip() or title for short, title in zip(kept, titles, strict=True)]
