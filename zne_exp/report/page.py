"""A self-contained HTML page. The template escapes all text, and the page loads nothing."""

import base64
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from zne_exp.report.text import MOST_ROWS, cell, percent
from zne_exp.support.files import atomic
from zne_exp.tables.run_folder import FIGURE_FORMATS


@dataclass(frozen=True)
class Plot:
    name: str
    """The file's stem, which is never made from a user's text."""
    png: bytes
    caption: str
    save: Callable[[Path], None] | None = None
    """Writes it in the vector format that a path's suffix names."""


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = (0,)
    caption: str = ""
    folded: bool = False
    """Whether only the caption shows until the reader opens it."""
    marked: Container[int] = ()
    """The rows that the reader should look at."""

    @classmethod
    def of(
        cls,
        records: Iterable[Mapping[str, Any]],
        titles: Mapping[str, str] | None = None,
        caption: str = "",
        folded: bool = False,
    ) -> "Table":
        """Lay out the titled fields of records, or all their fields under their own names."""
        records = list(records)
        present = {key: str(key) for record in records for key in record}
        keys = [key for key in titles or present if key in present]
        writers: list[Callable[[Any], str]] = [percent if titles and _is_share(key) else cell for key in keys]
        rows = [
            [
                write(record[key]) if key in record else cell(None)
                for key, write in zip(keys, writers, strict=True)
            ]
            for record in records
        ]
        text = [i for i, key in enumerate(keys) if any(isinstance(row.get(key), str) for row in records)]
        return cls([(titles or present)[key] for key in keys], rows, text, caption, folded)


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[str | Table | Plot | None]
    """Paragraphs, tables and plots. Empty ones are left out, and so is a section with nothing else."""
    introduction: str = ""

    @property
    def shown(self) -> list[str | Table | Plot]:
        return [part for part in self.parts if part and not (isinstance(part, Table) and not part.rows)]


def write_page(
    folder: Path,
    title: str,
    finding: Sequence[str],
    notes: Sequence[str],
    sections: Sequence[Section],
    figures: str = "png",
) -> None:
    """Write report.html, and its plots as plots/*.png and in the format `figures`."""
    sections = [section for section in sections if section.shown]
    for plot in (part for section in sections for part in section.shown if isinstance(part, Plot)):
        with atomic(folder / "plots" / f"{plot.name}.png") as scratch:
            scratch.write_bytes(plot.png)
        if figures != "png" and plot.save:
            plot.save(folder / "plots" / f"{plot.name}.{figures}")
    html = _template().render(
        title=title, finding=finding, notes=notes, sections=sections, most_rows=MOST_ROWS
    )
    with atomic(folder / "report.html") as scratch:
        scratch.write_text(html, encoding="utf-8", errors="replace")


def remove_plots(folder: Path, patterns: Iterable[str]) -> None:
    """Remove the plots of an earlier report, which this one may have no counterpart for."""
    for pattern in patterns:
        for suffix in FIGURE_FORMATS:
            for path in folder.glob(f"plots/{pattern}.{suffix}"):
                path.unlink(missing_ok=True)


def _is_share(key: str) -> bool:
    return key.endswith(("coverage", "_rate", "share"))


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("zne_exp.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode("ascii")
    return environment.get_template("page.html")
