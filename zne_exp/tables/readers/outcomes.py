"""From the counts of each outcome to the observable's value, its standard error and its bounds."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from zne_exp.observables.observable import Observable
from zne_exp.observables.spec import parse_observable
from zne_exp.support.errors import InputError
from zne_exp.support.sheets import cells
from zne_exp.support.sheets.file import ROW
from zne_exp.tables.readers import headings
from zne_exp.tables.readers.source import MeasurementFile

RowCells = dict[str, Any]
CountedRow = tuple[RowCells, list[tuple[str, Any]]]
"""The other cells of one measurement, and its pairs of outcome and count."""

OUTCOME = re.compile(r"\|?('?[01][01 ]*|0x[\da-fA-F]+|0b[01]+)[>⟩]?")


def are_shares(numbers: Sequence[float]) -> bool:
    """Tell probabilities, which readout correction may have made negative, from counts."""
    return max(map(abs, numbers)) < 2 and abs(sum(numbers) - 1) < 0.01


def weights_of(row: Sequence[Any]) -> list[float | None]:
    """Read the counts of one measurement, or its shares. Among shares, the point in 1.005 marks decimals."""
    texts = ["0" if cell is None else str(cell) for cell in row]
    with suppress(ValueError):
        numbers = [float(text.removesuffix("%")) for text in texts]
        if are_shares(numbers):
            return list(numbers)
        shares = [number / 100 for number in numbers]
        if "%" in "".join(texts) or (are_shares(shares) and any(number % 1 for number in numbers)):
            return [share if abs(share) < 2 else None for share in shares]
    return list(map(cells.count, texts))


class Evaluator:
    def __init__(self, tallies: list[CountedRow], source: MeasurementFile) -> None:
        self._tallies, self._source = tallies, source
        self._observables: dict[str, Observable] = {}
        outcomes = {outcome for _, pairs in tallies for outcome, _ in pairs}
        self._decimal = any(outcome.isdecimal() and outcome.strip("01") for outcome in outcomes)
        registers = zip(*(outcome.split() for outcome in outcomes if " " in outcome), strict=False)
        if len(outcomes) > 1 and any(len(bits[0]) > 1 and set("".join(bits)) == {"0"} for bits in registers):
            source.remark(
                "a register of its bitstrings is always 0, as when measure_all adds one beside the circuit's "
                "own. Its bits count as qubits, numbered from the right."
            )
        if len(tallies) > 3 and len(outcomes) > 1 and all(len(pairs) == 1 for _, pairs in tallies):
            raise source.error(
                None,
                "no two outcomes agree in the other columns, so each would be a measurement of its own. "
                "Remove any column that differs between the outcomes of one measurement.",
            )

    def records(self) -> Iterator[RowCells]:
        parsed = []
        for rest, pairs in self._tallies:
            try:
                parsed.append((rest, *self._histogram(pairs)))
            except InputError as error:
                raise self._source.error(rest[ROW], str(error)) from None
        widest = max((width for *_, width in parsed if width), default=0)
        largest = max((max(counts).bit_length() for _, counts, _ in parsed), default=1)
        for rest, counts, width in parsed:
            try:
                yield self._record(rest, counts, width or widest, max(largest, 1))
            except InputError as error:
                raise self._source.error(rest[ROW], str(error)) from None

    def _histogram(self, pairs: list[tuple[str, Any]]) -> tuple[dict[int, float], int]:
        """Return the count of each outcome, and the number of bits, or 0 if the outcomes do not show it."""
        counts: dict[int, float] = {}
        widths = set()
        for (outcome, cell), count in zip(pairs, weights_of([cell for _, cell in pairs]), strict=True):
            if self._decimal and re.fullmatch(r"[0-9]{1,300}", outcome):
                number = int(outcome)
            elif not (match := OUTCOME.fullmatch(outcome)):
                raise InputError(f"{outcome[:60]!r} is not a bitstring.")
            elif (bits := re.sub("[ ']|^0b", "", match[1])).startswith("0x"):
                number = int(bits, 16)
            else:
                number = int(bits, 2)
                widths.add(len(bits))
            if count is None:
                raise InputError(f"the count of {outcome[:60]} is {str(cell)[:60]!r}, which is not a number.")
            if number in counts:
                self._source.remark(
                    "an outcome comes twice in one measurement, and its counts are added. "
                    "If these are different cases, give each its own case_id."
                )
            counts[number] = counts.get(number, 0) + count
        if len(widths) > 1:
            self._source.remark(
                "its bitstrings differ in length, so zeros are put back in front of the short."
            )
        numbers = list(counts.values())
        if not any(numbers):
            raise InputError("it has no counts.")
        if not are_shares(numbers) and any(n < 0 or n % 1 for n in numbers):
            raise InputError("the counts are neither whole numbers nor probabilities that add up to 1.")
        return counts, max(widths, default=0)

    def _record(self, rest: RowCells, counts: dict[int, float], width: int, least: int) -> RowCells:
        label = next((rest.pop(name) for name in list(rest) if headings.meaning(name) == "observable"), None)
        observable = self._observable(label, width, least)
        _check_basis(rest, observable)
        outcomes, weights = list(counts), np.array(list(counts.values()), float)
        scores = np.zeros(len(outcomes))
        for term in observable.terms:
            if term.is_probability:
                bits = int(term.label, 2)
                scores += term.weight * np.array([outcome == bits for outcome in outcomes])
            else:
                mask = int(re.sub("[XYZ]", "1", term.label).replace("I", "0"), 2)
                scores += term.weight * (1 - 2 * np.array([(o & mask).bit_count() % 2 for o in outcomes]))

        stated = next((rest.pop(name) for name in list(rest) if headings.meaning(name) == "shots"), None)
        total = weights.sum()
        shots = total if total > 1.5 else cells.count(str(stated)) or np.nan
        if stated is not None and total > 1.5 and cells.count(str(stated)) != total:
            self._source.note("the counts do not add up to shots, and their own sum is used.", rest[ROW])
        value = weights @ scores / total
        variance = max(weights @ (scores - value) ** 2 / total, 0)
        record = rest | {"value": value, "stderr": np.sqrt(variance / shots) if shots > 0 else np.nan}
        own = dict(zip(("lower", "upper"), observable.bounds, strict=True), asymptote=observable.asymptote)
        given = set(map(headings.meaning, rest))
        record |= {name: float(number) for name, number in own.items() if name not in given}
        return record | {"shots": shots, "observable": observable.name}

    def _observable(self, label: object, width: int, least: int) -> Observable:
        """Return the observable that the key names, or else the row's own, or else Z on every qubit."""
        asked = self._source.hints.observable
        if (key := f"{label}/{width}") in self._observables:
            return self._observables[key]
        if asked is not None and label is not None and str(label) != asked:
            raise InputError(
                f"these are counts for {label}, and observable= names another. Leave the key out."
            )
        if (
            asked is None
            and label is not None
            and not re.fullmatch(r"[\w\s*+()-]*(\.\d[\w\s*+()-]*)*", str(label)[:999])
        ):
            raise InputError(f"{str(label)[:60]!r} is not an observable.")  # A cell must not name a file.
        observable = _at_width(
            parse_observable(next(s for s in (asked, label, "Z") if s is not None)), width, least
        )
        if len(observable.settings) > 1:
            raise InputError(
                f"counts are from one basis, and {observable.name} needs {len(observable.settings)}. "
                "Give each basis its own rows, with its terms in an 'observable' column."
            )
        if asked is None and label is None:
            self._source.remark(
                f"its counts are read as {observable.name}. For another, write observable=..."
            )
        elif label is None and (basis := observable.settings[0].basis).strip("IZ"):
            self._source.remark(f"its counts are taken to have been measured in the basis {basis}.")
        if re.search(r"[XYZ]\W?\d", str(asked or label)):  # A label, unlike an index, lines up with the bits.
            self._source.remark(
                "its bitstrings are read with qubit 0 rightmost, as in Qiskit. Cirq, Braket and PennyLane "
                "put it leftmost: for their counts, write the observable as a label in the order of the "
                "bits."
            )
        self._observables[key] = observable
        return observable


def _check_basis(rest: RowCells, observable: Observable) -> None:
    """Hold the observable to a column that says in which basis the counts were taken."""
    needed = observable.settings[0].basis
    for stated in (str(rest[name]).upper() for name in rest if headings.squeezed(name).endswith("basis")):
        letters = stated * len(needed) if len(stated) == 1 else stated
        if re.fullmatch(f"[IXYZ]{{{len(needed)}}}", letters) and any(
            ours not in ("I", theirs) for ours, theirs in zip(needed, letters.replace("I", "Z"), strict=True)
        ):
            raise InputError(
                f"these counts are from the basis {stated}, which cannot give {observable.name}. To "
                "estimate each row's own basis, call that column 'observable' and leave observable= out."
            )


def _at_width(spec: Callable[[int], Observable], width: int, least: int) -> Observable:
    """Return the observable on `width` qubits. Integer outcomes have none, and get the least that fits."""
    for qubits in [width] if width else range(least, least + 1000):
        try:
            return spec(qubits)
        except InputError as error:
            if width:
                raise InputError(str(error).replace("the circuit has", "the bitstrings have")) from None
    raise InputError(f"its outcomes have {least} bits, which is more than the observable has qubits.")
