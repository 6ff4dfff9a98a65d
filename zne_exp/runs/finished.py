"""Finished runs and sweeps, as Python objects that show and draw themselves."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from zne_exp.report.answer import Answer
from zne_exp.report.notebook import as_html, in_a_line
from zne_exp.report.own_axes import draw_run
from zne_exp.support.drawing import axes_or_new
from zne_exp.tables.run_folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Run:
    """A finished run, which `zne_exp.run` returns. It reads its folder whenever it is asked.

    Args:
        folder: The folder of a run, whether Python or the command line made it.

    Raises:
        InputError: The folder is not that of a finished run.

    Example:
        >>> import zne_exp
        >>> made = zne_exp.run("circuit=ghz", "circuit.qubits=2", backend="noiseless", scale_factors=[1, 3])
        Measured ...
        >>> Run(made.folder).results["estimate"].round(2).tolist()
        [1.0]
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).expanduser().absolute()
        self._files = RunFolder(self.folder)
        self._files.check()

    @property
    def results(self) -> pd.DataFrame:
        """The table of `results.csv`: a row for each circuit and observable, with its `estimate`."""
        table = self._files.results()
        if not self._files.is_combined:
            table = table.drop(columns="infinite_bounds", errors="ignore").assign(
                repetitions=1, scatter=np.nan
            )
        return table.astype(dict.fromkeys(table.select_dtypes("category"), object))

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """Draw a lone result's fit, a scan's curves or its map of sites, or else each result in turn.

        Args:
            ax: Matplotlib Axes, which may already have other runs. Without them, a figure is made.
            label: The run's name in the legend.

        Returns:
            The Axes. Bars are the 95% ranges, and a flagged estimate of several is hollow.
        """
        draw_run(ax := axes_or_new(ax), self._files, label)
        return ax

    def __repr__(self) -> str:
        answer = Answer(self._files)
        summary = in_a_line(answer.rows) if answer.count == 1 else f"{answer.count:,} results"
        return f"<Run: {summary}, in {self.folder}>"

    def _repr_html_(self) -> str:
        answer, info = Answer(self._files), self._files.info
        notes = [answer.extent, *answer.remarks(), *info.notes, f"Files: {self.folder}"]
        return as_html(answer.brief_columns(), notes, info.name)


class Runs(list[Run]):
    """The runs of a sweep, in order, with their comparison.

    Attributes:
        folder: It holds the runs' folders, and the comparison's `report.html`.
        finding: What the comparison shows, in plain words.
    """

    def __init__(self, runs: Iterable[Run], labels: Sequence[str], folder: Path, finding: str) -> None:
        super().__init__(runs)
        self.folder, self.finding, self._labels = folder, finding, labels

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw every run on the same Matplotlib Axes, which are made if none are given, and return them."""
        ax = axes_or_new(ax)
        for run, label in zip(self, self._labels, strict=True):
            run.plot(ax, label)
        return ax

    def __repr__(self) -> str:
        return f"<Runs: {'; '.join(self._labels)}, in {self.folder}>"

    def _repr_html_(self) -> str:
        answers = [Answer(RunFolder(run.folder)) for run in self]
        results = [in_a_line(one.rows) if one.count == 1 else f"{one.count:,} results" for one in answers]
        notes = [self.finding.partition("\n\n")[0], f"Files: {self.folder}"]
        return as_html({"Run": self._labels, "Result": results}, notes)
