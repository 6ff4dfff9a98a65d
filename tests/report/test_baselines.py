"""Every sentence names its baseline truly, and speaks of the results that a user will quote."""

import html
import re
from pathlib import Path

import numpy as np
import pytest

from zne_exp.analysis.study import analyse
from zne_exp.report import gains, write_run_report
from zne_exp.report.answer import Answer
from zne_exp.report.finding import finding

IDEAL = np.linspace(0.9, -0.9, 20).repeat(2)
ROBUST = {"strategy": "robust", "twirls": "64", "readout_correction": "measured", "table": "robust"}
MANUAL = ["backend=manual", "backend.folder=lab", "circuit=ghz", "circuit.qubits=2", "repetitions=2"]


def values(**errors):
    """Return columns that miss the ideal values by these amounts."""
    return {name: IDEAL + error for name, error in errors.items()}


def test_strategies_share_their_baselines_and_readouts_gain_is_not_extrapolations(make_run):
    plain = make_run(0.1, columns=values(unmitigated=0.4))
    robust = make_run(0.08, columns=values(unmitigated=0.2, uncorrected=0.3), **ROBUST)
    study = analyse([plain, robust])
    errors = gains.errors_of_best_runs(study)
    (text,) = gains.finding_on_strategies(study, errors)
    assert re.search(r"robust: .* errs by 0.08\. plain: .* errs by 0.1\. On 40 results", text)
    assert text.endswith("would leave 0.4 with no mitigation and 0.2 with readout correction alone.")
    table = gains.section_of_sweep(errors).parts[0]
    assert table.header[-2:] == [
        "Times smaller than no mitigation",
        "Times smaller than readout correction alone",
    ]
    assert [row[1:] for row in table.rows] == [
        ["0.4", "0.2", "0.1", "4", "2"],
        ["0.4", "0.2", "0.08", "5", "2.5"],
    ]


def test_runs_with_other_budgets_or_circuits_keep_their_own_baselines(make_run):
    runs = [
        make_run(columns=values(unmitigated=error), table=str(error), **params)
        for error, params in [(0.2, {}), (0.3, {"shots": "500"}), (0.4, {"circuit.qubits": "7"})]
    ]
    tables = gains.errors_of_best_runs(analyse(runs)).values()
    assert [table["no_mitigation"].mean() for table in tables] == pytest.approx([0.2, 0.3, 0.4], abs=1e-3)


def test_no_mitigation_means_none_throughout_a_corrected_runs_report(make_run):
    run = make_run(0.05, columns=values(unmitigated=0.2, uncorrected=0.3), **ROBUST)
    write_run_report(run)
    page = (run.path / "report.html").read_text(encoding="utf-8")
    text = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())
    assert (
        "from 0.2 with readout correction alone to 0.05, on 40 results. With no mitigation it is 0.3." in text
    )
    assert "No mitigation Readout correction alone Extrapolated As measured 0.3 0.2 0.05" in text
    assert "unmitigated_mae 0.2 Mean absolute error with readout correction alone" in text
    assert "Fits that gave a number" in text and "Coverage" not in text
    cells = Answer(run).brief_columns()
    assert (float(cells["Unmitigated"][0]), float(cells["Readout-corrected"][0])) == (1.2, 1.1)
    assert "against 0.2 with readout correction alone" in finding(analyse([run]))[0]


def test_a_corrected_run_that_kept_no_raw_values_claims_none(make_run):
    run = make_run(0.05, readout_correction="true")
    assert "Unmitigated" not in Answer(run).brief_columns()
    assert "no mitigation" not in " ".join(finding(analyse([run])))


def test_advice_follows_the_combined_results_and_not_the_single_repetitions(make_run):
    good_singly = make_run(0.0131, results=0.0326, model="exp")
    good_combined = make_run(0.02, results=0.01, model="poly1")
    text = " ".join(finding(analyse([good_singly, good_combined])))
    assert text.startswith("Use bounded poly1: its mean absolute error is 0.01,")
    assert "bounded exp (0.0326)" in text
    assert "0.0131" not in text


def test_a_dry_run_counts_the_circuits_that_would_be_sent(cli):
    command = [*MANUAL, "strategy=robust", "twirls=8", "observable=ZZ+XX"]
    quoted = re.search(r"Circuits to run +([\d,]+)", cli(*command, "dry_run=true").out)[1]
    cli(*command)
    assert int(quoted) == len(list(Path("lab/circuits").glob("*.qasm"))) > 50


def test_a_manual_run_waits_and_then_gives_advice_that_works(cli, tracked):
    command = [*MANUAL, "observable=ZZ", "shots=100", "scale_factors=[1,3]"]
    assert cli(*command, track=True).code == 0
    (waiting,) = tracked()
    assert waiting.info.status == "SCHEDULED"
    assert waiting.data.tags["mlflow.note.content"].startswith("Waiting. Wrote 4 circuits")
    for circuit in Path("lab/circuits").glob("*.qasm"):
        Path("lab/counts", f"{circuit.stem}.json").write_text('{"00": 45, "11": 45, "01": 10}')
    advice = re.search(r"try (readout_correction=\w+)", cli(*command, draw=False).out)[1]
    followed = cli(*command, advice)
    assert (followed.code, followed.out.split()[0]) == (0, "Wrote")
