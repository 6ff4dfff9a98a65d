"""The numeric columns of some rows, with errors taken out of the cells and all in one unit."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from zne_exp.support.errors import InputError
from zne_exp.support.sheets import cells
from zne_exp.support.sheets.file import ROW
from zne_exp.tables.readers import headings, units
from zne_exp.tables.readers.layout import Roles
from zne_exp.tables.readers.source import MeasurementFile

Numbers = dict[str, NDArray[np.float64]]

_TIMES = "x\N{MULTIPLICATION SIGN}"


def read_numbers(
    columns: dict[str, pa.Array], roles: Roles, commas: bool, source: MeasurementFile
) -> Numbers:
    """Return each of `headings.NUMBERS`, with NaN where the file does not give it."""
    rows = columns[ROW]
    numbers: Numbers = {ours: np.full(len(rows), np.nan) for ours in headings.NUMBERS}
    unit, within = {}, None
    for ours in headings.NUMBERS:
        if ours not in roles:
            continue
        name, column = roles[ours], columns[roles[ours]]
        if ours in units.AS_THE_VALUE:
            column, unit[ours] = _without_unit(column, units.split(name)[1])
        elif ours == "scale_factor" and cells.is_text(column) and _first(column).endswith(tuple(_TIMES)):
            column = pc.utf8_rtrim(column, _TIMES + " ")
        try:
            if ours == "value":
                numbers[ours], within = cells.as_measurements(column, commas)
            else:
                numbers[ours] = cells.as_numbers(column, commas, whole=ours == "shots")
        except cells.BadNumber as error:
            raise source.error(rows[error.position].as_py(), f"in '{name}', {error}.") from None

    # Beside bounds in percent, "62%" is 62.
    limits = np.abs(source.hints.bounds or numbers["upper"])
    if not unit["value"] and _all_in_percent(columns[roles["value"]]) and (limits == 100).any():
        within = None if within is None else 100 * within
        for ours in [ours for ours in unit if not unit[ours] and _all_in_percent(columns[roles[ours]])]:
            numbers[ours], unit[ours] = 100 * numbers[ours], "%"
    if "stderr" in roles and not unit["value"] and not unit["stderr"]:
        in_percent = [_all_in_percent(columns[roles[ours]]) for ours in ("value", "stderr")]
        if in_percent == [True, False] and (numbers["stderr"] > 0).any():
            source.remark(
                f"the values have a % and '{roles['stderr']}' has none, so 0.01 there is taken as 1%."
            )
    for ours in unit:
        numbers[ours] = numbers[ours] * _conversion(ours, unit, roles, source)
    if within is not None:
        stated = numbers["stderr"]
        if (clash := np.abs(within - stated) > 0.5 * np.fmax(within, stated)).any():
            raise source.error(
                rows[int(clash.argmax())].as_py(),
                f"the error within '{roles['value']}' is not that in '{roles['stderr']}'. Remove one.",
            )
        numbers["stderr"] = np.where(np.isnan(stated), within, stated)

    if (size := units.pure_size(unit["value"])) and not keeps_scale(roles, source):
        source.remark(
            f"the values are in {unit['value']}, so they and their errors are multiplied by {size:g}."
        )
        numbers |= {ours: numbers[ours] * size for ours in units.AS_THE_VALUE}
    return numbers


def keeps_scale(roles: Roles, source: MeasurementFile) -> bool:
    """Tell whether percentages stay as they are, as when the bounds are in percent, or become fractions."""
    return "upper" in roles or max(map(abs, source.hints.bounds or [0])) > 1


def _first(column: pa.Array) -> str:
    return str(column.drop_null()[0]) if column.null_count < len(column) else ""


def _all_in_percent(column: pa.Array) -> bool:
    return cells.is_text(column) and bool(pc.all(pc.ends_with(column, "%")).as_py())


def _without_unit(column: pa.Array, unit: str) -> tuple[pa.Array, str]:
    """Return the cells without a unit that they end in, and the column's unit."""
    if not cells.is_text(column):
        return column, unit
    ending = re.search(r"(?<=[\d)]) ?(%|[^\W\d][\w/.]*)$", _first(column)[-40:])
    if not unit and ending and ending[1] != "%" and units.is_unit(ending[1]):
        unit = ending[1]
    if unit and units.is_unit(unit):  # Under a heading in %, "62%" is 62 like the other cells.
        column = pc.replace_substring_regex(column, r"\s*%" if unit == "%" else rf"\s*\Q{unit}\E$", "")
    return column, unit


def _conversion(ours: str, unit: dict[str, str], roles: Roles, source: MeasurementFile) -> float:
    name, own, target = roles[ours], unit[ours], unit["value"]
    try:
        factor = units.conversion(own, target)
    except InputError as error:
        raise source.error(
            None, f"'{name}' {error}, so they cannot be reconciled. Give '{roles['value']}' and it one unit."
        ) from None
    if factor is None:
        if not headings.meaning(own):  # As in "error (SEM)", the brackets need not hold a unit.
            source.remark(f"'{name}' and '{roles['value']}' are taken to have the same unit.")
    elif units.pure_size(own) and not units.pure_size(target):
        source.remark(
            f"'{name}' is multiplied by {factor:g}. It is taken as absolute, not as a share of the value."
        )
    elif units.pure_size(target) and not own and ours in ("stderr", "ideal"):
        source.remark(f"'{name}' has no unit, so it is taken to be in {target}, as '{roles['value']}' is.")
    return factor or 1.0
