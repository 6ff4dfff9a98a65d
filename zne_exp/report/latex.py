"""Tables in the layout of arXiv:2604.24475. They need only booktabs, graphicx and xcolor."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import groupby

from zne_exp.analysis.matching import Row
from zne_exp.analysis.moments import LARGEST
from zne_exp.analysis.settings import model_place
from zne_exp.report.text import printable, shortened
from zne_exp.report.wording import CIRCUIT_TITLES

_MOST_COLUMNS = 6
_MOST_ROWS = 13
_SPECIAL = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*-!?"},  # Options of \\, and halves of ligatures.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\texttt{\char18}",
    "\N{HORIZONTAL ELLIPSIS}": r"\ldots{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_LEGEND = (
    "Each cell gives bounded / unbounded. First line: the number $k$ of matched pairs, and the coverage "
    "(bounded / unbounded / matched). Then the MAE and the MSE on matched pairs, $\\pm$ one standard "
    "deviation. Red marks a column's smallest bounded error, and blue its smallest unbounded one."
)


def escape(text: object) -> str:
    """Make any text print as itself under pdfLaTeX. A character that its fonts lack prints as its code."""
    return "".join(map(_escape_character, unicodedata.normalize("NFC", printable(str(text)))))


def by_device(pairs: Sequence[Row]) -> str:
    """Return the paper's synthetic table: a column for each device and set of scale factors."""
    return _paired_tables(pairs, _device, "by device and scale factors", lambda row: "")


def by_circuit(pairs: Sequence[Row]) -> str:
    """Return the paper's hardware tables: one for each family of circuits, a column for each circuit."""

    def device(row: Row) -> str:
        """Leave out a uniform observable, which the headings show, so that X and Z share a table."""
        parts = (part for part in row["detail"].split(", ") if not re.fullmatch("observable=[XYZ]", part))
        return _device(row | {"detail": ", ".join(parts)})

    def order(row: Row) -> tuple:
        return device(row), _family(row), str(row["observable"]), _natural(str(row["circuit"]))

    def heading(row: Row) -> str:
        return ", ".join(filter(None, [_name(row["circuit"]), _observable(row["observable"])]))

    def subject(row: Row) -> str:
        return f": {_family(row)} on {device(row)}"

    return _paired_tables(sorted(pairs, key=order), heading, "by circuit and observable", subject)


def circuit_sizes(circuits: Sequence[Row]) -> str:
    """Return the paper's Table II."""
    titles = CIRCUIT_TITLES | {"ideal": r"$E^{\mathrm{ideal}}$"}
    if len({row["backend"] for row in circuits}) == 1:
        del titles["backend"]
    writers: dict[str, Callable[..., str]] = defaultdict(lambda: lambda count: f"{count:,.0f}")
    writers |= {"backend": _name, "circuit": _name, "observable": _observable}
    writers["ideal"] = lambda value: f"${round(value, 3) + 0.0:g}$"
    lines = [
        _line(["--" if row[key] is None else writers[key](row[key]) for key in titles])
        for row in sorted(circuits, key=lambda row: (row["backend"], _natural(row["circuit"])))
    ]
    alignment = "".join("l" if key in ("backend", "circuit", "observable") else "r" for key in titles)
    caption = r"Depth and gate counts of the compiled circuits ($\lambda=1$)."
    return "\n".join(
        _table(caption, alignment, [_line(list(titles.values())), r"\midrule", *part])
        for part in _batches(lines, 2 * _MOST_ROWS)
    )


def document(stems: Sequence[str]) -> str:
    """Return a document that shows the tables in these files."""
    return "\n".join(
        [
            r"\documentclass{article}",
            r"\usepackage[landscape,margin=15mm]{geometry}",
            r"\usepackage{booktabs,graphicx,xcolor}",
            r"\begin{document}",
            *(rf"\input{{{stem}}}\clearpage" for stem in stems),
            "\\end{document}\n",
        ]
    )


def _paired_tables(
    pairs: Sequence[Row], heading: Callable[[Row], str], title: str, subject: Callable[[Row], str]
) -> str:
    subjects: dict[str, dict[tuple, dict[tuple, Row]]] = defaultdict(lambda: defaultdict(dict))
    for row in pairs:
        # Two names may print alike once shortened, so the names themselves are part of the key.
        names = (str(row.get(key)) for key in ("backend", "detail", "circuit", "observable"))
        column = (heading(row), row["scale_factors"], *names)
        subjects[subject(row)][column][model_place(row["model"]), row["variant"]] = row
    tables = []
    for name, columns in subjects.items():
        headings = list(dict.fromkeys(column[0] for column in columns))
        caption = f"Error of matched bounded and unbounded fits, {title}{name}. {_LEGEND}"
        for shown in _batches(sorted(columns, key=lambda column: headings.index(column[0])), _MOST_COLUMNS):
            for models in _batches(sorted({model for key in shown for model in columns[key]}), _MOST_ROWS):
                lines = _header(shown)
                for model in models:
                    cells = [_cell(columns[key].get(model), list(columns[key].values())) for key in shown]
                    lines += [r"\midrule", _line([_model(model[0][1], model[1]), *cells])]
                tables.append(_table(caption, "l" + "c" * len(shown), lines))
    return "\n".join(tables)


def _header(columns: Sequence[tuple]) -> list[str]:
    spans, rules, start = [""], [], 2
    for heading, group in groupby(column[0] for column in columns):
        width = len(list(group))
        spans.append(rf"\multicolumn{{{width}}}{{c}}{{{heading}}}")
        rules.append(rf"\cmidrule(lr){{{start}-{start + width - 1}}}")
        start += width
    factors = [rf"$\lambda = \{{\mbox{{{escape(column[1])}}}\}}$" for column in columns]
    return [_line(spans), " ".join(rules), _line(["Model family (hyperparameters)", *factors])]


def _cell(row: Row | None, column: Sequence[Row]) -> str:
    if row is None:
        return "Not run"
    if not row["applicable"]:
        return "Not enough data points"
    shares = (rf"{100 * row[f'{side}_coverage']:.2f}\%" for side in ("bounded", "unbounded", "matched"))
    lines = [f"$k$={row['pairs']:,} ({' / '.join(shares)})"]
    for metric in ("mae", "mse") if row["pairs"] else ():
        sides = []
        for side, colour in (("bounded", "red"), ("unbounded", "blue")):
            key = f"{side}_{metric}"
            text = _scientific(row[key])
            if row[key] == min(other[key] for other in column if other["pairs"]):
                text = rf"\textcolor{{{colour}}}{{\textbf{{{text}}}}}"
            sides.append(rf"{text} $\pm$ {_scientific(row[f'{key}_std'])}")
        lines.append(f"{metric.upper()}: {' / '.join(sides)}")
    return _stack(lines)


def _table(caption: str, alignment: str, lines: Sequence[str]) -> str:
    """Return a float that shrinks, if it must, to the width of the line and the height of the page."""
    return "\n".join(
        [
            r"\begin{table}[tp]",
            r"\centering",
            rf"\caption{{{caption}}}",
            r"\setlength{\tabcolsep}{5pt}",
            r"\resizebox{!}{\ifdim\height>0.42\textheight 0.42\textheight\else\height\fi}{%",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}",
            r"\toprule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}}}",
            "\\end{table}\n",
        ]
    )


def _model(name: str, variant: str) -> str:
    title = _name(name)
    if match := re.fullmatch(r"poly(\d+)", name):
        title = f"Polynomial ($d={match[1]}$)"
    elif match := re.fullmatch(r"(?:exp|polyexp(\d+))(_fixed)?", name):
        asymptote = "$a$ fixed" if match[2] else "$a$ free"
        title = f"Poly-exp ({asymptote}, $d={match[1]}$)" if match[1] else f"Exponential ({asymptote})"
    return _stack([title, _name(variant)]) if variant else title


def _device(row: Row) -> str:
    return ", ".join(filter(None, [_name(row["backend"]), _name(row["detail"])]))


def _family(row: Row) -> str:
    """Name a circuit's family: its name up to the first number."""
    return _name(re.split(r"[\W_]*n?\d", str(row["circuit"]))[0] or "circuits")


def _observable(label: object) -> str:
    if match := re.fullmatch(r"([XYZ])\1+", str(label)):
        return rf"${match[1]}^{{\otimes {len(match[0])}}}$"
    return _name(label)


def _name(text: object) -> str:
    return escape(shortened(text, 70)) if isinstance(text, str) else ""


def _natural(text: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), text)


def _scientific(value: float) -> str:
    if math.isnan(value):
        return "--"
    mantissa, exponent = f"{value:.1E}".split("E")
    return f"{'$>$' * (value == LARGEST)}{mantissa}E{int(exponent):+d}"


def _stack(lines: Sequence[str]) -> str:
    return r"\begin{tabular}{@{}l@{}}" + r" \\ ".join(lines) + r"\end{tabular}"


def _line(cells: Sequence[str]) -> str:
    return "{}" + " & ".join(cells) + r" \\"


def _batches(items: Sequence, size: int) -> list[Sequence]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _escape_character(character: str) -> str:
    if character in _SPECIAL or character.isascii():
        return _SPECIAL.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[U+{ord(character):04X}]}}"
