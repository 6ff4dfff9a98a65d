"""Sums in a user's own table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qiskit import QuantumCircuit

from zne_exp import InputError, extrapolate
from zne_exp.backends import Depolarizing
from zne_exp.extrapolation.names import resolve
from zne_exp.fitting import Fitter, average
from zne_exp.fitting.given_sums import chunks_with_sums, with_sums

LAB = """\
Sum,observable,Weight,scale_factor,value,stderr,ideal
H,II,-3,1,1,0,1
H,II,,3,1,0,
H,ZI,2,1,0.8,0.003,0.9
H,ZI,,3,0.6,0.003,
H,XX,-0.5,1,0.5,0.004,0.6
H,XX,,3,0.3,0.004,
,YY,,1,0.4,0.01,0.5
,YY,,3,0.2,0.01,
"""


def table(**changes):
    """Return the terms 2 ZI and -0.5 XX of a sum H, whose straight lines meet the axis at 0.9 and 0.6."""
    rows = pd.DataFrame({"observable": np.repeat(["ZI", "XX"], 2), "scale_factor": [1.0, 3.0] * 2})
    rows = rows.assign(case_id=rows["observable"], value=[0.8, 0.6, 0.5, 0.3], stderr=0.01, ideal=np.nan)
    rows = rows.assign(lower=-1.0, upper=1.0, asymptote=0.0, sum="H", weight=[2, 2, -0.5, -0.5])
    return rows.assign(**changes)


def read(rows):
    return with_sums(rows, "lab.csv", pytest.fail)


def test_a_files_sum_is_fitted_scored_and_reported_beside_a_case_that_is_in_none(cli):
    Path("lab.csv").write_text(LAB)
    run = cli("measurements=lab.csv", "model=poly1")
    total, single = run.folder.results().to_dict("records")
    assert (total["case_id"], single["observable"]) == ("H", "YY")
    assert [total[name] for name in ("estimate", "ideal", "unmitigated")] == pytest.approx(
        [-1.5, -1.5, -1.65]
    )
    assert (total["lower"], total["upper"], single["estimate"]) == pytest.approx((-5.5, -0.5, 0.5))
    # A line through the factors 1 and 3 has the weights 1.5 and -0.5.
    assert total["stderr"] == pytest.approx(np.hypot(1.5, 0.5) * np.hypot(2 * 0.003, 0.5 * 0.004))
    assert total["low"] < total["ci_low"] < -1.5 < total["ci_high"] < total["high"]
    terms = pd.read_csv("run/term_estimates.csv").set_index("term")
    assert terms["estimate"].to_dict() == pytest.approx({"II": 1, "XX": 0.6, "ZI": 0.9})
    assert Path("run/report.html").exists()


@pytest.mark.parametrize("model", ["polyexp1_fixed", "exp_guided"])
def test_a_runs_own_terms_give_its_estimate_and_range_back(measure, model):
    circuit = QuantumCircuit(2)
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    chunk = measure(circuit, "2*ZZ - 0.5*XX + 3", Depolarizing(two_qubit_error=0.05), scale_factors=(1, 3, 5))
    rows = chunk.terms.drop(columns=["setting", "covariance"]).assign(ideal=np.nan)
    given = read(rows.rename(columns={"sum_id": "sum", "term": "observable"}))
    found, expected = (Fitter(resolve(model))(one)[0][["estimate", "low", "high"]] for one in (given, chunk))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


@pytest.mark.parametrize("first_heading", ["case_id", "observable"])
def test_sums_that_have_the_same_terms_stay_apart(cli, first_heading):
    rows = [
        f"ZI,{name},2,{x},{value}"
        for name, y in [("1.1", 0.8), ("1.10", 0.4)]
        for x, value in [(1, y), (3, y / 2)]
    ]
    Path("lab.csv").write_text("\n".join([f"{first_heading},sum,weight,scale_factor,value", *rows]))
    results = cli("measurements=lab.csv", "model=poly1", draw=False).folder.results()
    assert results.set_index("case_id")["estimate"].to_dict() == pytest.approx({"1.1": 2.0, "1.10": 1.0})


@pytest.mark.parametrize("label", ["II", "I0", "identity"])
def test_an_identity_that_is_given_once_with_blank_cells_only_shifts_the_range(label):
    rows = table(misfit=0.1, uncorrected=lambda t: 0.95 * t["value"]).rename(columns={"observable": "Term"})
    blanks = dict.fromkeys(["stderr", "misfit", "uncorrected"], np.nan)
    identity = rows[:1].assign(case_id="c", Term=label, value=1.0, weight=-100, **blanks)
    without, shifted = (
        Fitter(resolve("exp_guided"))(read(one))[0][["estimate", "low", "high"]].to_numpy()
        for one in (rows, pd.concat([identity, rows], ignore_index=True))
    )
    np.testing.assert_allclose(shifted + 100, without, atol=1e-9)


def test_terms_whose_labels_are_blank_are_named_by_their_ids():
    assert read(table(observable="")).terms["term"].unique().tolist() == ["ZI", "XX"]


def test_weights_that_are_all_zero_give_zero():
    found = Fitter(resolve("auto"))(read(table(weight=0.0)))[0]
    assert found.loc[0, ["estimate", "low", "high"]].tolist() == [0, 0, 0]


def test_repetitions_of_a_sum_are_cases_whose_means_are_fitted():
    tables = [table(repetition=r, value=lambda t, r=r: t["value"] + 0.002 * r) for r in (0, 1)]
    rows = pd.concat(tables, ignore_index=True).drop(columns="observable")
    chunk = read(rows.assign(case_id=rows["case_id"] + "_rep" + rows["repetition"].astype(str)))
    fitter = Fitter(resolve("poly1"))
    assert fitter(chunk)[0]["estimate"].tolist() == pytest.approx([1.5, 1.503])
    (result,) = fitter.results(average(chunk))[0].to_dict("records")
    assert (result["case_id"], result["repetitions"], result["estimate"]) == ("H", 2, pytest.approx(1.5015))


def test_a_column_stays_with_the_sum_only_if_its_terms_agree_in_it():
    cases = read(table(bond_length=0.74, qubit=[0, 0, 1, 1], misfit=[0.1, 0.1, 0.4, 0.4])).measurements
    assert cases[["bond_length", "misfit"]].to_numpy().tolist() == [[0.74, 0.4]] * 2 and "qubit" not in cases


def test_terms_in_different_parts_of_a_large_file_are_brought_together():
    rows = table()
    (chunk,) = chunks_with_sums([rows[:2], rows[2:]], "lab.csv", pytest.fail)
    assert chunk.measurements["value"].tolist() == pytest.approx([1.35, 1.05])


def test_without_a_sum_the_weight_is_a_column_like_any_other():
    (chunk,) = chunks_with_sums([table().drop(columns="sum")], "lab.csv", pytest.fail)
    estimates = Fitter(resolve("poly1"))(chunk)[0]
    assert estimates[["estimate", "weight"]].to_numpy() == pytest.approx(np.array([[0.9, 2], [0.6, -0.5]]))


def test_a_sum_of_one_term_is_that_term_times_its_weight():
    (found,) = Fitter(resolve("auto"))(read(table()[2:]))[0].to_dict("records")
    fit = extrapolate([1, 3], [0.5, 0.3], "auto", stderr=0.01)
    assert [found["estimate"], found["low"], found["high"]] == pytest.approx(
        [-0.5 * fit.value, -0.5 * fit.high, -0.5 * fit.low]
    )


@pytest.mark.parametrize(
    ("rows", "warning", "cases"),
    [
        (table().drop(columns="weight"), "added with weight 1", 1),
        (table(sum=[9900, 9950, 9900, 9900]), "differs within the case 'ZI', so no cases are added", 2),
    ],
)
def test_a_doubtful_column_of_sums_draws_a_warning(rows, warning, cases):
    said = []
    assert with_sums(rows, "lab.csv", said.append).measurements["case_id"].nunique() == cases
    assert warning in said[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (table(weight=[2, 2, np.nan, np.nan]), "the case 'XX' is a term of a sum.*it is blank"),
        (table(weight=["2", "2", "half", "half"]), "the case 'XX' is a term of a sum.*it is 'half'"),
        (table(weight=[2, 3, 1, 1]), "the case 'ZI' has more than one weight"),
        (table(observable="ZI"), "the sum 'H' has the term 'ZI' twice"),
        (table(term="ZI").drop(columns="observable"), "the sum 'H' has the term 'ZI' twice"),
        (table(observable=["ZI", "ZI", "zi", "zi"]), "the sum 'H' has the term 'zi' twice"),
        (table(backend=["a", "a", "b", "b"]), "the sum 'H' has terms from several devices"),
        (table(repetition=[0, 0, 1, 1]), "not every repetition of the sum 'H' has the term 'ZI'"),
        (table(scale_factor=[1, 3, 1, 5]), "same scale factors, but 'ZI' has 1,3 and 'XX' has 1,5"),
        (table(sum=["XX", "XX", None, None]), "'XX' names both a sum and a case"),
    ],
)
def test_a_sum_that_cannot_be_right_is_refused(rows, message):
    with pytest.raises(InputError, match=f"lab.csv: .*{message}"):
        read(rows)
