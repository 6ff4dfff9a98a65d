"""`methods.md` and `references.bib`: a draft of a paper's methods, written from what a run's folder holds."""

import json
import re
from importlib import resources
from typing import Any

import pyarrow.compute as pc

from zne_exp.extrapolation.bayes import constants
from zne_exp.measuring.diagnostics import NOT_AMPLIFIED
from zne_exp.report.text import counted, listed
from zne_exp.tables.run_folder import RunFolder

Distinct = dict[str, list[Any]]
"""For some columns of the measurements, their distinct values other than blanks, in order."""

_COLUMNS = ("circuit", "observable", "scale_factor", "num_qubits", "shots", "total_shots", "twirl_count")
_SIMULATORS = {
    "noiseless": "a simulator without noise",
    "depolarizing": "a simulator with depolarising noise",
    "aer": "a simulator with our own Aer noise model",
    "realistic": "a simulation of {name} from its calibration, with coherent errors that calibrations omit",
    "harsh": "a simulation of {name} from its calibration, with coherent, detuning and preparation errors",
    "fake": "a simulation of {name} from its published calibration",
}
_FOLDINGS = {
    "random": "folding randomly chosen physical gates, G \N{RIGHTWARDS ARROW} G G\N{DAGGER} G",
    "two_qubit": "folding randomly chosen two-qubit gates, G \N{RIGHTWARDS ARROW} G G\N{DAGGER} G",
    "global": "folding the circuit as a whole",
    "paper": "folding randomly chosen gates, virtual Z rotations included",
    "layers": "folding whole layers of two-qubit gates, with their single-qubit pulses and waiting",
}
_MODELS = {
    r"poly(\d+)": r"a polynomial of degree \1",
    r"poly(\d+)_weighted": r"a polynomial of degree \1, weighted by the standard errors",
    r"richardson": "Richardson's polynomial through all points",
    r"(?:exp|polyexp1)_fixed": "an exponential whose asymptote is the observable's value at infinite noise",
    r"exp|polyexp1": "an exponential with a free asymptote",
    r"polyexp(\d+)_fixed": r"the exponential of a polynomial of degree \1, with a fixed asymptote",
    r"polyexp(\d+)": r"the exponential of a polynomial of degree \1, with a free asymptote",
    r"auto\w*": "a Bayesian average over shapes of decay",
    r"exp_guided": "a Bayesian fit of the decay, guided by the rate that was expected for it",
}
_PACKAGES = {"qiskit": "Qiskit", "qiskit-aer": "Qiskit Aer", "qiskit-ibm-runtime": "Qiskit Runtime"}

_NOT_AMPLIFIED = "Noise was not amplified."
_NOT_EXTRAPOLATED = "The estimates are the measured values, with no extrapolation."
_RANGE = (
    "Error bars are 95% ranges. They come from a Bayesian fit of each term's distance from its asymptote by "
    "y(λ) = ζ g + a cλ g + f (exp(-{fast} cλ) - exp(-cλ)) + b + e, where ζ is the value at zero noise, g is "
    "exp(-cλ) or a slightly bent form of it, a and f are parts of the signal that cancel at zero noise, b is "
    "an offset, and e is each value's own error. The rate c, the form of g and the sizes of a, f, b and e "
    "were averaged over. The terms' 95% credible intervals were added with their covariance, and widened for "
    "noise that was not amplified and for errors of the readout correction."
)


def write_methods(run: RunFolder) -> None:
    """Write the text, with citations in Pandoc's form, and the BibTeX entries that it cites."""
    params, points = run.info.params, _distinct_values(run)
    is_extrapolated = set(points["scale_factor"]) != {1}
    if "measurements" in params:
        paragraphs = [_source_file(run, points)]
    else:
        paragraphs = [
            [_device(params), *_layout(run), *_circuits(points)],
            [
                *(_amplification(run, points) if is_extrapolated else [_NOT_AMPLIFIED]),
                *_suppression(params, points),
            ],
            [*_shots(params, points), *_readout(params), *_references(run)],
        ]
    fit = [*_fit(run), *_sharing(run, points)] if is_extrapolated else [_NOT_EXTRAPOLATED]
    paragraphs += [[*fit, *_range(run)], [_software(run)]]
    text = "\n\n".join(["# Methods", *(" ".join(sentences) for sentences in paragraphs)]) + "\n"
    run.write_text("methods.md", text)
    run.write_text("references.bib", _cited_entries(text))


def _distinct_values(run: RunFolder) -> Distinct:
    """Read a batch at a time, since a study has millions of rows. Gates are counted before folding."""
    found: dict[str, set[Any]] = {name: set() for name in (*_COLUMNS, "two_qubit_count")}
    with run.opened("measurements") as file:
        present = [name for name in found if name in file.schema_arrow.names]
        for batch in file.iter_batches(columns=present, use_threads=False):
            unfolded = batch.filter(pc.equal(batch["scale_factor"], 1))
            for name in present:
                values = (batch if name in _COLUMNS else unfolded)[name]
                found[name].update(
                    values.filter(pc.invert(values.is_null(nan_is_null=True))).unique().tolist()
                )
    return {name: sorted(values) for name, values in found.items()}


def _source_file(run: RunFolder, points: Distinct) -> list[str]:
    params, cases = run.info.params, counted(run.length("estimates"), "cases")
    sentences = [
        f"The expectation values of {cases} were read from `{params['circuit']}`, at the noise scale "
        f"factors {_factors(run, points)}."
    ]
    if shots := points["shots"]:
        sentences.append(f"Each value had {_extent(shots)} shots.")
    return [*sentences, "*[Say here how the values were measured, and how the noise was amplified.]*"]


def _device(params: dict[str, str]) -> str:
    label = params["backend"]
    kind, _, name = label.partition("_")
    if "backend.shots_per_job" in params and "backend.batch" in params:
        device = params["backend.name"]
        if label.endswith("_local"):
            return f"Circuits were run in Qiskit Runtime's local mode, which simulates {device}."
        return f"Circuits were run on the IBM Quantum device {device}, through Qiskit Runtime's Sampler."
    if kind in _SIMULATORS and "backend.reverse_bits" not in params:  # Only outside devices have that key.
        device = "IBM's " + re.sub(r"_\d+$", "", name).replace("_", " ").title()
        return f"Circuits were run on {_SIMULATORS[kind].format(name=device)} (`{label}`)."
    return f"Circuits were run on `{label}`."


def _layout(run: RunFolder) -> list[str]:
    params, sentences = run.info.params, []
    if level := params.get("backend.optimization_level"):
        tries = int(json.loads(params.get("backend.transpilations", "1")) or 1)
        best = f", keeping the best of {tries} transpilations" if tries > 1 else ""
        sentences.append(
            f"Each was compiled once with Qiskit [@qiskit2024], at optimisation level {level}{best}, and "
            "not optimised after folding."
        )
    searched = run.info.tables.get("Layouts", [])
    layouts = [row["Device qubits"].split() for row in searched if "Device qubits" in row]
    if (run.path / "compiled.parquet").is_file():
        layouts = [json.loads(text)["device_qubits"] for text in run.head("compiled", 100)["compiled"]]
    distinct = {tuple(map(str, layout)) for layout in layouts}
    if len(distinct) == 1:
        sentences.append(f"The device's qubits were {', '.join(distinct.pop())}.")
    elif distinct:
        sentences.append("The device's qubits differed between circuits.")
    return sentences


def _circuits(points: Distinct) -> list[str]:
    gates = points["two_qubit_count"]
    size = f" and {_extent(gates)} two-qubit gate{'' if gates == [1] else 's'}" if gates else ""
    observables = listed([f"`{name}`" for name in points["observable"]], most=4)
    return [
        f"We studied {counted(len(points['circuit']), 'circuits')} of "
        f"{_extent(points['num_qubits'])} qubits{size}, and estimated {observables}."
    ]


def _amplification(run: RunFolder, points: Distinct) -> list[str]:
    params = run.info.params
    way = f"{_FOLDINGS.get(params['folding'], params['folding'])} [@giurgicatiron2020]"
    if params.get("amplifier", "none") != "none":
        way = f"our own `{params['amplifier']}`"
    sentences = [
        f"We used zero-noise extrapolation [@temme2017; @li2017]. Noise was amplified by {way}, to the scale "
        f"factors {_factors(run, points)}."
    ]
    if params["scale_factors"] == "adaptive":
        sentences.append("The factors were chosen for each circuit, from the decay that was expected of it.")
    if NOT_AMPLIFIED in run.info.notes:
        sentences.append(
            "Only the unitary stretches were folded, so the estimates keep the noise of mid-circuit "
            "measurements, resets and conditional gates."
        )
    return sentences


def _suppression(params: dict[str, str], points: Distinct) -> list[str]:
    sentences = []
    if (twirls := params.get("twirls", "0")) != "0":
        what = "every qubit in every layer" if params["folding"] == "layers" else "the two-qubit gates"
        if taken := points["twirl_count"]:
            number = f"{_extent(taken)} random instances at each scale factor, over all measurement bases"
        elif twirls == "auto":
            number = "as many random instances as the budget of shots made worthwhile"
        else:
            number = f"on average {twirls} random instances for each scale factor and measurement basis"
        sentences.append(f"We Pauli-twirled {what}, and the readout, with {number} [@wallman2016].")
    elif params.get("backend.twirling") == "true":
        sentences.append("Qiskit Runtime Pauli-twirled the gates and the readout [@wallman2016].")
    sequence = params.get("decoupling", "none")
    if sequence == "none":
        sequence = params.get("backend.dynamical_decoupling", "null")
    if sequence == "auto":
        sentences.append(
            "Dynamical decoupling [@viola1999] was allowed on waiting qubits, and applied only where the "
            "device's timing predicted a gain."
        )
    elif sequence != "null":
        sentences.append(f"Waiting qubits got the dynamical decoupling sequence {sequence} [@viola1999].")
    if params.get("technique", "none") != "none":
        sentences.append(f"We also applied our own `{params['technique']}`.")
    return sentences


def _shots(params: dict[str, str], points: Distinct) -> list[str]:
    is_even = len(points["shots"]) == 1 and str(*points["shots"]) == params.get("shots")
    has_more = params.get("references", "0") != "0" or params.get("readout_correction") == "measured"
    if (totals := points["total_shots"]) and (has_more or not is_even):
        text = f"Each circuit took {_extent(totals)} shots in all, with any calibration and references."
    else:
        text = f"Each scale factor and measurement basis took {_extent(points['shots'])} shots."
    sentences = [text]
    if "target_error" in params:
        sentences.append(
            f"That budget was chosen for a standard error of {params['target_error']}, from a pilot "
            "measurement that entered no estimate."
        )
    if (repetitions := int(params["repetitions"])) > 1:
        sentences.append(f"The whole was repeated, {repetitions:,} times in all.")
    return sentences


def _readout(params: dict[str, str]) -> list[str]:
    if (correction := params.get("readout_correction", "false")) == "false":
        return ["Readout errors were not corrected."]
    source = "a calibration that was measured with the circuits"
    if correction == "true":
        source = "the device's stated calibration"
    twirled = "; @vandenberg2022" if params.get("twirls", "0") != "0" else ""
    return [
        f"Readout errors were corrected by inverting each qubit's confusion matrix, from {source} "
        f"[@bravyi2021{twirled}]."
    ]


def _references(run: RunFolder) -> list[str]:
    if not any(title.startswith("Reference circuits") for title in run.info.tables):
        return []
    return [
        "Clifford reference circuits with a known answer were amplified and fitted alike, as a check and to "
        "show what rate of decay to expect."
    ]


def _fit(run: RunFolder) -> list[str]:
    params, name = run.info.params, run.info.params["model"]
    matches = (match.expand(text) for form, text in _MODELS.items() if (match := re.fullmatch(form, name)))
    what = "The means over the repetitions were" if run.is_combined else "The values were"
    against = "the scale factors that were asked for"
    if params.get("fit_against") == "realised":
        against = "the scale factors that folding realised"
    bound = ", with no bound on the estimate"
    if params["bounded"] == "true":
        bound = ", with the estimate kept within the observable's physical bounds [@miranskyy2026]"
    return [f"{what} fitted by {next(matches, 'a regressor')} (`{name}`), against {against}{bound}."]


def _sharing(run: RunFolder, points: Distinct) -> list[str]:
    """Say where an estimate rests on more than its own values."""
    name, has_sums = run.info.params["model"], (run.path / "terms.parquet").is_file()
    sentences = ["A sum was estimated through its terms."] if has_sums else []
    if run.info.params["bounded"] != "true":
        return sentences
    if name in ("auto", "exp_guided"):
        if has_sums or len(points["circuit"]) > 1 or len(points["observable"]) > 1:
            sentences.append("All were fitted together, sharing what their values showed of the noise.")
    elif has_sums and re.fullmatch(r"(?:exp|polyexp\d+)(?:_fixed)?", name):
        sentences.append(
            "A term too faint to measure its own rate of decay took a Bayesian estimate instead."
        )
    return sentences


def _range(run: RunFolder) -> list[str]:
    if "low" in run.head(run.results_table, 1):
        return [_RANGE.format(fast=constants.FAST_RATE)]
    return ["Error bars are the fit's 95% intervals, which take its model to be right."]


def _software(run: RunFolder) -> str:
    provenance, params = run.info.provenance, run.info.params
    commit = f" (commit {provenance['git.commit'][:10]})" if "git.commit" in provenance else ""
    parts = [f"zne_exp {provenance.get('version.zne-exp', '')}{commit}".strip()]
    if "measurements" not in params:
        used = [key for key in _PACKAGES if f"version.{key}" in provenance]
        parts += [f"{_PACKAGES[key]} {provenance[f'version.{key}']}" for key in used]
    seed = f", and the random seed {params['seed']}" if "seed" in params else ""
    return f"We used {listed(parts, most=len(parts))}{seed}."


def _factors(run: RunFolder, points: Distinct) -> str:
    """List the scale factors if all cases have the same, and else give their extent."""
    factors = points["scale_factor"]
    if len(factors) * run.length("estimates") == run.length("measurements"):
        return listed([f"{factor:.4g}" for factor in factors], most=len(factors))
    return f"from {factors[0]:.4g} to {factors[-1]:.4g}"


def _extent(counts: list[Any]) -> str:
    if not counts:
        return "an unrecorded number of"
    return " to ".join(dict.fromkeys(f"{count:,.0f}" for count in (counts[0], counts[-1])))


def _cited_entries(text: str) -> str:
    library = resources.files("zne_exp.report").joinpath("references.bib").read_text(encoding="utf-8")
    cited = set(re.findall(r"@(\w+)", text))
    entries = library.strip().split("\n\n")
    return "".join(f"{entry}\n\n" for entry in entries if re.split("[{,]", entry)[1] in cited)
