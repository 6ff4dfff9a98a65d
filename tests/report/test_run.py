import html
import re

import numpy as np
import pandas as pd
import pytest

from zne_exp.analysis.baselines import NO_MITIGATION
from zne_exp.extrapolation import FLAGS, extrapolate
from zne_exp.report import exhibits, spreadsheet, write_run_report
from zne_exp.report.answer import Answer
from zne_exp.report.samples import repetitions_of, shown_cases

pytestmark = pytest.mark.filterwarnings("error")

UNNAMED = dict.fromkeys(["circuit", "observable", "backend", "num_qubits", "repetition"])


def report(run):
    write_run_report(run)
    page = (run.path / "report.html").read_text(encoding="utf-8")
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.partition("</h1>")[2])).split())


def plots(run):
    return {path.stem for path in run.path.glob("plots/*.png")}


def drawn(monkeypatch, plot, *arguments):
    """Return the figure that a plot is made from."""
    monkeypatch.setattr(exhibits, "finished", lambda figure, *_: figure)
    return plot(*arguments)


def line(panel, label):
    return next(each for each in panel.lines if each.get_label() == label).get_xydata()


def test_the_report_opens_with_the_finding_and_explains_the_rest(make_run):
    miss = np.r_[np.nan, np.nan, np.full(38, 0.05)]
    info = {"notes": ["Two circuits were skipped."], "tables": {"Layouts": [{"qubits": "0 1 4"}]}}
    run = make_run(miss, columns={"flags": ["on_bound"] * 10 + [""] * 30}, info=info)
    text = report(run)
    before, after = np.abs(np.linspace(0.9, -0.9, 20)).mean() / 2, (2 * 0.45 + 38 * 0.05) / 40
    assert text.startswith(
        f"Extrapolation lowers the mean absolute error from {before:.3} with no mitigation to {after:.3},"
    )
    for expected in (
        "Extrapolation clearly helps",
        "resampling 20 circuits",
        "no estimate for 5.0% of the results",
        "failed 2 The fit did not converge.",
        f"on_bound 25.0% {FLAGS['on_bound']}",
        "bias 0.05",
        "middle 8 100% 0.05 0.05 0.05",
        "Two circuits were skipped.",
        "Layouts qubits 0 1 4",
        "shots 10000",
    ):
        assert expected in text
    assert plots(run) == set(exhibits.RUN_PLOTS)


def test_harm_and_intervals_that_miss_are_said_plainly(make_run):
    text = report(make_run(0.7))
    assert text.startswith("Extrapolation raises")
    assert "clearly does harm" in text
    assert "only 0% hold the ideal value" in text


def test_a_difference_of_rounding_is_no_finding(make_run):
    text = report(make_run(0.1 + 1e-14, columns={"unmitigated": np.linspace(0.9, -0.9, 20).repeat(2) + 0.1}))
    assert text.startswith("Extrapolation leaves the mean absolute error at 0.1")
    assert "clearly" not in text


def test_one_case_with_no_ideal_value_gives_its_estimate(make_run):
    run = make_run(circuits=1, repetitions=1, columns=UNNAMED | {"ideal": np.nan})
    text = report(run)
    assert text.startswith("The zero-noise estimate is 0.90 [0.80, 1.00], from 0.450 unmitigated.")
    assert "the error is unknown" in text
    assert "estimate_against_ideal" not in plots(run)


def test_a_run_without_estimates_says_why_and_keeps_no_earlier_plot(make_run):
    run = make_run(np.nan, columns={"status": "not_applicable", "reason": "poly3 needs 4 points."})
    (run.path / "plots").mkdir()
    (run.path / "plots/fitted_curves.png").write_bytes(b"an earlier run's")
    assert report(run).startswith("No case has an estimate. The reason: poly3 needs 4 points.")
    assert plots(run) == {"value_against_scale_factor"}


@pytest.mark.parametrize("columns", [{"lower": -np.inf, "upper": np.inf}, {"lower": 1.0, "ideal": 1.0}])
def test_extreme_estimates_and_bounds_can_be_drawn(make_run, columns):
    run = make_run(np.array([1.7e308, -1e140, 0.0]), circuits=3, repetitions=1, columns=columns)
    assert "mse >1e+308" in report(run)
    assert plots(run) == set(exhibits.RUN_PLOTS)


@pytest.mark.parametrize("against", ["nominal", "realised"])
def test_the_drawn_curve_is_the_fit_and_meets_the_axis_at_the_estimate(make_run, monkeypatch, against):
    run = make_run(circuits=1, repetitions=1, fit_against=against)
    measured = run.measurements().assign(realised_scale_factor=[1.0, 2.2, 2.9])
    factors = measured["realised_scale_factor" if against == "realised" else "scale_factor"]
    fit = extrapolate(factors, measured["value"], model="poly2")
    parabola = np.poly1d(np.polyfit(factors, measured["value"], 2))
    curves = run.curves().assign(value=lambda rows: np.ravel(fit.curve(rows["scale_factor"].to_numpy())))
    estimates = run.estimates().assign(estimate=fit.value)
    with run.tables() as append:
        for name, rows in {"measurements": measured, "curves": curves, "estimates": estimates}.items():
            append(name, rows)

    (panel,) = drawn(monkeypatch, exhibits.curves_plot, run).axes
    for x, y in (line(panel, "fit").T, line(panel, "measured").T):
        np.testing.assert_allclose(y, parabola(x), atol=1e-6)
    np.testing.assert_allclose(line(panel, "fit")[:1], line(panel, "estimate"))
    assert line(panel, "estimate")[0, 0] == 0


def test_estimates_off_the_scale_are_marked_and_do_not_squash_the_rest(make_run, monkeypatch):
    estimates = make_run(np.r_[1e140, np.zeros(39)]).estimates()
    (panel,) = drawn(monkeypatch, exhibits.ideal_plot, estimates, NO_MITIGATION).axes
    assert panel.get_ylim()[1] < 2
    assert (len(line(panel, "mitigated")), len(line(panel, "off the scale"))) == (39, 1)


def test_repetitions_are_thin_and_their_mean_is_thick(make_run, monkeypatch):
    run = make_run(circuits=1, repetitions=15, columns={"unmitigated": np.linspace(0.2, 0.6, 15)})
    assert list(repetitions_of(run, shown_cases(run))) == ["circuit 0"]
    (panel,) = drawn(monkeypatch, exhibits.values_plot, run, shown_cases(run)).axes
    assert len(panel.collections[0].get_segments()) == 15
    np.testing.assert_allclose(panel.lines[0].get_xydata(), [[1, 0.4], [2, 0.2], [3, 0.1]])


def test_every_case_is_listed_up_to_a_stated_number(make_run):
    text = report(make_run(circuits=1001, repetitions=1, columns={"ideal": np.nan}))
    assert "These are the first 1,000 of 1,001. All are in results.csv." in text
    assert "case 999 " in text.partition(" Fits ")[2].partition(" Fits ")[0]
    assert "case 1000 " not in text


def test_estimates_are_drawn_against_the_column_that_was_varied(make_run, monkeypatch):
    theta = np.tile([0.1, 0.2, 0.4], 2)
    own = {"seed": range(6), "published_zne": np.arange(6) / 7, "theta": theta, "steps": [2] * 3 + [5] * 3}
    run = make_run(circuits=6, repetitions=1, columns=own | {"flags": [""] * 5 + ["poor_fit"]})
    (figure,) = drawn(monkeypatch, exhibits.scan_plots, run)
    (panel,), estimate = figure.axes, run.estimates()["estimate"].to_numpy()
    assert figure.texts[0].get_text() == "theta"
    assert [text.get_text() for text in panel.get_legend().texts][:2] == [" steps = 2", " steps = 5"]
    np.testing.assert_allclose(line(panel, "estimate"), np.c_[theta, estimate][:3])
    np.testing.assert_allclose(line(panel, "interval")[:2], [[0.1, 0.8], [0.1, 1.0]])
    np.testing.assert_allclose(line(panel, "flagged"), [[0.4, -0.9]])
    assert not exhibits.scan_plots(make_run(columns={"theta": 0.3}))


def test_the_csv_files_keep_every_digit_and_hold_no_formula(make_run, monkeypatch):
    own = {"=note": ["=1+1", "a\nb"], "layout": [[1, 2], None], "theta": [-0.1, 1 / 3]}
    run = make_run(np.array([1 / 7, np.nan]), circuits=2, repetitions=1, columns=own)
    spreadsheet.write_run_tables(run)
    for name in ("estimates", "results"):
        table = pd.read_csv(run.path / f"{name}.csv", float_precision="round_trip")
        pd.testing.assert_frame_equal(
            table[["estimate", "theta"]], run.estimates(["estimate", "theta"]), check_exact=True
        )
        assert table["'=note"].tolist() == ["'=1+1", "a b"]
        assert table["layout"][0] == "[1, 2]"
    assert table["repetitions"].tolist() == [1, 1]

    run = make_run()
    monkeypatch.setattr(spreadsheet, "_MOST_ROWS", 39)
    spreadsheet.write_run_tables(run)
    assert Answer(run).extent == "These are the first 10 of 40. All are in estimates.parquet."
