"""Giving each column of a table its role."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from zne_exp.support.errors import InputError
from zne_exp.support.sheets.cells import MISSING, looks_numeric, plain_number
from zne_exp.tables.readers import headings, units

Roles = dict[str, str]
"""The file's name for each of our columns."""

_VALUE_LIKE = re.compile(
    r"(measured|noisy|raw|unmitigated|total|mean|avg)?"
    r"(energy|energies|e|y|p|prob|probability|population|fidelity|magneti[sz]ation|parity|result|signal|cost)"
)
_ERROR_LIKE = re.compile(r"std|sigma|uncert|error|err$|^var(iance)?$|^ci(\d|low|high|$)|confidence")


@dataclass
class ColumnLayout:
    known: Roles
    wide: dict[float, Roles] = field(default_factory=dict)
    """In a table with a column per scale factor, the roles at each factor."""
    series: dict[str, Roles] = field(default_factory=dict)
    """In a table with a column per observable, the roles for each observable."""
    others: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    """What was guessed, for the user to hear."""

    @property
    def parts(self) -> list[Roles]:
        """The roles for each measurement that a row holds."""
        return [self.known | more for more in [*self.wide.values(), *self.series.values()] or [{}]]

    def unused(self, names: Sequence[str]) -> list[str]:
        used = {name for roles in [self.known, *self.parts] for name in roles.values()}
        return [name for name in names if name not in used]


FirstCells = Mapping[str, list[str]]
"""The first few cells of each column, as text."""


def interpret(names: Sequence[str], samples: FirstCells) -> ColumnLayout:
    """Return the layout of a table. Its cells decide only what its names leave open."""
    layout = ColumnLayout(_claims(names))
    numeric = [name for name in names if _holds_numbers(name, samples[name])]
    if not headings.is_long_header(names):
        if headings.is_wide_header(names):
            _by_factor(layout, names)
        elif scale := headings.scale_column(names):
            if layout.known.setdefault("scale_factor", scale) == scale and not headings.meaning(scale):
                layout.remarks.append(f"'{scale}' is taken as the scale factor.")
            if "value" not in layout.known:
                spare = [
                    name for name in layout.unused(names) if name in numeric or headings.observable(name)
                ]
                _find_values(layout, names, spare)
        else:
            raise InputError(headings.missing_columns(names))
    spare = [name for name in layout.unused(names) if name in numeric]
    _find_errors(layout, [name for name in spare if not _is_deviation(name, layout.known, samples)])
    layout.others = layout.unused(names)
    _doubt_others(layout, [name for name in layout.others if name in numeric], samples)
    return layout


def _holds_numbers(name: str, sample: list[str]) -> bool:
    """Tell a column of quantities from one of text, of outcomes, or of the row numbers that pandas saves."""
    texts = [text for text in sample if text.casefold() not in ("", *MISSING)]
    counts_rows = name in ("column_1", "Unnamed: 0", "index")
    return 2 * sum(map(looks_numeric, texts)) > len(texts) and not counts_rows and _word(name) != "bitstring"


def _is_deviation(name: str, known: Roles, samples: FirstCells) -> bool:
    """Tell an "error" that is the distance from the ideal value."""
    if any(text.startswith(("-", "\N{MINUS SIGN}")) for text in samples[name]):
        return True
    if "ideal" not in known or "value" not in known:
        return False
    columns = [samples[each] for each in (name, known["value"], known["ideal"])]
    rows = [[plain_number(text) for text in row] for row in zip(*columns, strict=False)]
    error, value, ideal = np.array(rows, float).reshape(-1, 3).T
    return np.allclose(error, abs(value - ideal), rtol=0.02, atol=1e-4)


def _doubt_others(layout: ColumnLayout, numeric: list[str], samples: FirstCells) -> None:
    """Warn of the user's own columns where ignoring them could change the result."""
    skipped = [name for name in numeric if headings.observable(name)]
    if layout.wide:  # A factor's heading that is blank or mistyped.
        skipped = [n for n in numeric if re.search(r"\d|^#|^inf", n) or n.casefold() in MISSING]
        skipped = [name for name in skipped if not headings.at_factor(name)]
    if skipped:
        layout.remarks.append(f"these columns are kept, but not fitted: {', '.join(skipped)}.")
    for name in layout.others:
        words = set(samples[name]) - {""}
        if {"value", "stderr"} <= {"stderr" if headings.is_error(w) else headings.meaning(w) for w in words}:
            raise InputError(
                f"'{name}' says that some rows are values and others their errors. "
                "Put the errors in a column of their own, called 'stderr'."
            )
    of_units = [name for name in layout.others if re.search(r"(?i)(^|[\W_])units?$", name)]
    if len({word for name in of_units for word in samples[name]} - {""}) > 1:
        layout.remarks.append(
            f"the units in {', '.join(map(repr, of_units))} differ, and nothing is converted by them. "
            "A unit counts in a heading, as in 'stderr (mHa)'."
        )
    if (layout.known.get("scale_factor"), layout.known.get("value")) == ("noise_factors", "evs"):
        layout.remarks.append(
            "'evs' is fitted as the noisy values. If it is from Qiskit Runtime it is already mitigated, and "
            "'evs_noise_factors' is the field to save."
        )


def _claims(names: Sequence[str]) -> Roles:
    """Match columns to our names. A column that has our own name wins over one that has an alias."""
    claims: dict[str, list[str]] = {}
    for name in names:
        if ours := headings.meaning(name):
            claims.setdefault(ours, []).append(name)
    known = {}
    for ours, rivals in claims.items():
        best = [name for name in rivals if headings.squeezed(name) == headings.squeezed(ours)] or rivals
        if len(best) > 1 and ours in headings.CORE:
            raise InputError(
                f"both '{best[0]}' and '{best[1]}' could be the {ours}. "
                f"Call the right one '{ours}', and the other something else."
            )
        known[ours] = ours if ours in best else best[0]
    return known


def _by_factor(layout: ColumnLayout, names: Sequence[str]) -> None:
    wide: dict[float, Roles] = {}
    for name in names:
        if at := headings.at_factor(name):
            factor, ours = at
            if (rival := wide.setdefault(factor, {}).setdefault(ours, name)) != name:
                raise InputError(f"both '{rival}' and '{name}' could be the {ours} at factor {factor:g}.")
    layout.wide = {factor: roles for factor, roles in wide.items() if "value" in roles}
    if value := layout.known.get("value"):
        raise InputError(f"each scale factor has a column, so what '{value}' holds is unclear. Rename it.")


def _find_values(layout: ColumnLayout, names: Sequence[str], spare: list[str]) -> None:
    """Find the values where no column has that name: a series for each observable, or just one."""
    qualified = {name: found for name in spare if (found := headings.qualified(name))}
    labels = {name: label for name in spare if (label := headings.observable(name))}
    plain = []
    for name in spare:
        label, ours = qualified.get(name, ("", "value"))
        # "mean_ZZ" and "value_ghz" are series, but "mean_depth" need not be.
        if ours == "value" and label and (headings.observable(label) or "value" in name.lower()):
            labels[name] = label
        elif ours == "value" and name not in labels and not _ERROR_LIKE.search(_word(name)):
            plain.append(name)
    likely = [name for name in plain if _VALUE_LIKE.fullmatch(_word(name))]
    with_errors = [name for name in plain if (name, "stderr") in qualified.values()]
    if len(with_errors) > 1:
        labels |= {name: name for name in with_errors}
    elif likely or not labels:
        if len(likely := [*likely, *labels] or plain) != 1:
            raise InputError(_no_value(names, layout.known["scale_factor"], likely))
        layout.known["value"] = likely[0]
        layout.remarks.append(
            f"'{likely[0]}' is taken as the value. Unless its range is -1 to 1 and full noise takes it to 0, "
            "the fit needs bounds= and asymptote=, or columns that give them."
        )
        return
    for name, label in labels.items():
        if (rival := layout.series.setdefault(label, {"value": name})["value"]) != name:
            raise InputError(f"both '{rival}' and '{name}' could be the value of {label}. Remove one.")
    for name, (label, ours) in qualified.items():
        if label in layout.series and ours != "stderr":
            layout.series[label].setdefault(ours, name)
    if len(layout.series) > 1:
        layout.known.pop("ideal", None)  # It cannot be that of every observable.


def _no_value(names: Sequence[str], scale: str, likely: list[str]) -> str:
    if not likely:
        return headings.missing_columns(names)

    def key(renamed: Roles) -> str:
        words = []
        for name in names:
            bare, unit = units.split(name)
            word = "scale_factor" if name == scale else renamed.get(name, bare).replace(name, bare)
            word += f"_{unit.replace('%', 'percent')}" if units.is_unit(unit) and unit else ""
            words.append(re.sub(r"\W+", "_", word, flags=re.ASCII))
        return f"columns=[{','.join(words)}]"

    first, each = key({likely[0]: "value"}), key({name: f"value_{name}" for name in likely})
    return (
        f"there is no 'value' column, and any of {', '.join(map(repr, likely[:20]))} could be it. "
        f"For the first, write {first}. To fit each, write {each}."
    )


def _find_errors(layout: ColumnLayout, spare: list[str]) -> None:
    """Give values that lack errors the column that is named after them, or else one called "error"."""
    of = {found[0]: name for name in spare if (found := headings.qualified(name)) and found[1] == "stderr"}
    for label, roles in layout.series.items():
        if label in of:
            roles["stderr"] = of[label]
    if not layout.wide and all("stderr" not in roles for roles in layout.parts):
        value = _word(layout.known.get("value", "")).removeprefix("mean")
        named = [n for label, n in of.items() if _word(label) == value or headings.meaning(label) == "value"]
        deltas = (f"d{value}", f"δ{value}", f"delta{value}")
        named = named or [name for name in spare if _word(name) in deltas]
        named = named or [name for name in spare if headings.is_error(name)]
        if len(named) == 1:
            layout.known["stderr"] = named[0]
            layout.remarks.append(
                f"'{named[0]}' is taken as the standard error. If it is something else, rename it."
            )
    if all("stderr" not in roles for roles in layout.parts):
        layout.remarks += [
            f"'{name}' is not used. If it holds the standard error of the value, call it 'stderr'."
            for name in spare
            if _ERROR_LIKE.search(_word(name)) and not re.search("gate|readout|rate|cx", _word(name))
        ][:1]


def _word(name: str) -> str:
    return headings.squeezed(units.split(name)[0])
