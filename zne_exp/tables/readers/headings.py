"""What the names in a header mean."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from zne_exp.support.errors import InputError
from zne_exp.support.sheets.cells import SUMMARY
from zne_exp.support.sheets.file import ROW
from zne_exp.tables.readers import units

NUMBERS = ("scale_factor", "value", "stderr", "shots", "ideal", "lower", "upper", "asymptote")
CORE = ("case_id", *NUMBERS)
LABELS = ("circuit", "observable", "backend")
COUNTS = ("num_qubits", "repetition", "depth", "gate_count", "two_qubit_count")
DESCRIPTIVE = (*LABELS, *COUNTS, "realised_scale_factor", "misfit")

ALIASES = {
    "case_id": "case case_name",
    "scale_factor": "lambda λ lam noise_factor noise_scale noise_scale_factor scaling_factor scale factor sf "
    "stretch stretch_factor fold_factor folding_factor amplification amplification_factor noise_level gain",
    "value": "expectation_value expectation expval exp_value ev mean measured measured_value noisy_value",
    "stderr": "std std_error standard_error std_dev stdev standard_deviation sd se sem sigma uncertainty",
    "shots": "shot_count num_shots n_shots number_of_shots",
    "ideal": "ideal_value ideal_expectation ideal_expectation_value exact exact_value true_value noiseless",
    "lower": "lower_bound",
    "upper": "upper_bound",
    "asymptote": "",
    "circuit": "circuit_name circuit_id circuit_path",
    "observable": "obs operator pauli pauli_string",
    "backend": "backend_name device device_name runtime_provider",
    "num_qubits": "n_qubits qubits number_of_qubits",
    "repetition": "rep repeat trial",
    "depth": "circuit_depth actual_circuit_depth",
    "gate_count": "gates num_gates n_gates actual_gate_count",
    "two_qubit_count": "two_qubit_gates two_qubit_gate_count cx_count cnot_count",
    "misfit": "",
    "realised_scale_factor": "realized_scale_factor actual_scale_factor",
}
ID_LIKE = ("id", "key", "name", "label", "experiment", "experimentid")
"""Names that stand for the case in some files, and for the row in others."""

PROBABILITY = r"^P[(_]?([01]+)\)?$"

# Names that mean these only for want of a better column.
_LOOSE_SCALES = ("errorrate", "noise", "noisestrength", "noiserate", "folds", "noiseamplification")
_LOOSE_ERRORS = (
    "error",
    "errors",
    "err",
    "yerr",
    "errorbar",
    "errorbars",
    "unc",
    "\N{GREEK SMALL LETTER SIGMA}",
)

_RUNTIME = {"evs_noise_factors": "value", "stds_noise_factors": "stderr"}
_RUNTIME |= {"evs": "runtime_estimate", "stds": "runtime_stderr"}

_NUMBER = re.compile(r"\d+(?:[._,p]\d+)?(?:[eE][-+]\d\d?)?")
_OBSERVABLE = re.compile(r"I*[XYZ][IXYZ]*|[xyz]{2,}|(?:[XYZ]_?\d+[ _]?)+|P\([01]+\)|P_?[01]{2,}")


def squeezed(name: str) -> str:
    """Return the name in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


_MEANINGS = {squeezed(alias): name for name, more in ALIASES.items() for alias in [name, *more.split()]}
_PLURALS = {f"{alias}s": name for alias, name in _MEANINGS.items() if name in NUMBERS[:3] and len(alias) > 2}
_MEANINGS |= _PLURALS | {"evs": "value"}
_SCALE_WORDS = sorted((a for a, name in _MEANINGS.items() if name == "scale_factor"), key=len, reverse=True)
_SCALE = "(?:at)?(?:{}|[slx\N{MULTIPLICATION SIGN}])?".format("|".join(_SCALE_WORDS))
_PER_FACTOR = {"": "value", "e": "value", "y": "value", "err": "stderr", "error": "stderr"} | {
    alias: name
    for alias, name in _MEANINGS.items()
    if name in ("value", "stderr", "shots", "depth", "gate_count", "two_qubit_count", "realised_scale_factor")
}
_AROUND_FACTOR = re.compile("({0}){1}#x?({0})".format("|".join(_PER_FACTOR), _SCALE))


@lru_cache(4096)
def meaning(name: str) -> str | None:
    """Return our name for a column. A unit or symbol in brackets, as in "Value (a.u.)", is passed over."""
    return _MEANINGS.get(squeezed(name)) or _MEANINGS.get(squeezed(units.split(name)[0]))


def scale_column(names: Sequence[str]) -> str | None:
    exact = [name for name in names if meaning(name) == "scale_factor"]
    return next(iter(exact or [n for n in names if squeezed(units.split(n)[0]) in _LOOSE_SCALES]), None)


def is_error(name: str) -> bool:
    bare = units.split(name)[0]
    return squeezed(bare) in _LOOSE_ERRORS or bare.strip() in ("±", "+/-", "+-")


def is_id(name: str) -> bool:
    return meaning(name) in ("case_id", *LABELS) or squeezed(name) in ID_LIKE


def is_summary(label: str) -> bool:
    return bool(re.match(SUMMARY, label))


def observable(name: str) -> str | None:
    """Return the observable that a name such as "ZZ", "<Z0 Z1>" or "P(01)" is."""
    bare = units.split(name)[0].strip()[:200]
    if match := re.fullmatch("[<⟨〈](.+)[>⟩〉]", bare):
        return match[1].strip()
    return bare if _OBSERVABLE.fullmatch(bare) else None


def qualified(name: str) -> tuple[str, str] | None:
    """Read a name such as "ZZ_err" or "mean energy" as what it is about, and our name for the quantity."""
    bare = units.split(name)[0][:200]
    cuts = [(bare[: gap.start()], bare[gap.end() :]) for gap in re.finditer(r"[\s_.:]+", bare)]
    cuts += [cut[::-1] for cut in cuts]
    # The longest word wins, so that "ZZ_std_err" is about ZZ, and "mean_std" is no value.
    for label, word in sorted(cuts, key=lambda cut: (meaning(cut[1]) == "value", -len(cut[1]))):
        ours = "stderr" if is_error(word) else meaning(word)
        if label and ours in ("value", "stderr", "shots", "ideal"):
            return observable(label) or label, ours
    return None


@lru_cache(4096)
def at_factor(name: str) -> tuple[float, str] | None:
    """Read a name such as "1.5", "lambda=3" or "std_1_5 (mHa)" as a scale factor and a quantity."""
    return _at_factor(name) or _at_factor(units.split(name)[0])


def _at_factor(name: str) -> tuple[float, str] | None:
    if len(name) > 80 or not (number := _NUMBER.search(name)):
        return None
    match = _AROUND_FACTOR.fullmatch(f"{squeezed(name[: number.start()])}#{squeezed(name[number.end() :])}")
    if not match:
        return None
    quantities = {_PER_FACTOR[word] for word in match.groups()} - {"value"} or {"value"}
    return (float(re.sub("[_,p]", ".", number[0])), quantities.pop()) if len(quantities) == 1 else None


def past_runtime(names: Sequence[str]) -> list[str]:
    """Rename Qiskit Runtime's fields. Beside 'evs_noise_factors', 'evs' is its estimate, not a value."""
    if "evs_noise_factors" not in names or "value" in names:
        return list(names)
    return [name if _RUNTIME.get(name) in names else _RUNTIME.get(name, name) for name in names]


def is_long_header(cells: Sequence[str]) -> bool:
    return {"scale_factor", "value"} <= set(map(meaning, past_runtime(cells)))


def is_wide_header(cells: Sequence[str]) -> bool:
    """Tell a header with a column per scale factor, taking care not to take a row of data for one."""
    found = {cell: at for cell in cells if (at := at_factor(cell)) and at[1] == "value"}
    factors = [factor for factor, _ in found.values()]
    if len(factors) < 2 or "scale_factor" in map(meaning, cells):
        return False
    if any(meaning(cell) or squeezed(cell) in ID_LIKE for cell in cells):
        return True
    worded = all(re.search(r"[^\W\d]", cell) for cell in found)
    return worded or (min(factors) == 1 and not any(cell.strip().startswith("-") for cell in cells))


def missing_columns(names: Sequence[str]) -> str:
    """Say which of the required columns these names lack."""
    lacking = [name for name in ("scale_factor", "value") if name not in map(meaning, names)]
    wanted = " and no ".join(
        f"'{name}' column (or {', '.join(ALIASES[name].split()[:4])}, ...)" for name in lacking
    )
    found = ", ".join(repr(name[:40]) for name in names[:20]) or "none"
    return (
        f"there is no {wanted}, nor a column for each scale factor. The columns found are: {found}. "
        "To give them other names, list those in order, as in columns=[scale_factor,value]."
    )


def _errors_named(names: list[str]) -> list[str]:
    """In "ZZ, std, XX, std", name each error after the column before it. pandas writes "std.1" for a twin."""
    stems = [stem if (stem := re.sub(r"\.\d+$", "", name)) in names else name for name in names]
    errors = [at for at, stem in enumerate(stems) if is_error(stem) or meaning(stem) == "stderr"]
    subjects = {at: units.split(names[at - 1])[0] if at else "" for at in errors}
    if len(errors) < 2 or not all(observable(name) or at_factor(name) for name in subjects.values()):
        return names
    named = list(names)
    for at, subject in subjects.items():
        word, unit = units.split(stems[at])
        named[at] = f"{subject} {'err' if is_error(word) else word}" + f" ({unit})" * bool(unit)
    return named


def distinct(cells: Sequence[str]) -> list[str]:
    """Return a name for each cell of a header, numbering those that are blank or repeat another."""
    names: list[str] = []
    for number, name in enumerate(_errors_named([cell.strip() for cell in cells]), 1):
        if name in names and (meaning(name) in CORE or at_factor(name)):
            raise InputError(f"two columns are called '{name}'. Rename or remove one.")
        while not name or name in names or name == ROW:
            name = f"{name}_column_{number}".lstrip("_")
        names.append(name)
    return past_runtime(names)
