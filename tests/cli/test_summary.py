"""What a user who wants the number is shown."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

H2 = Path(__file__).parents[2] / "examples/h2"
WATER = """scale_factor,value,stderr,lower,upper,asymptote
1,-74.9812,0.0005,-76,-70,-73
2,-74.9611,0.0005,-76,-70,-73
3,-74.9413,0.0005,-76,-70,-73
"""


def page(result):
    return (result.folder.path / "report.html").read_text(encoding="utf-8")


def write_scan(angles, repetitions=1, **columns):
    """Write straight lines that meet zero noise at 0.9 cos(theta), each repetition 0.002 above the last."""
    rows = [
        (theta, number, factor, np.cos(theta) * (0.9 - 0.1 * factor) + 0.002 * number)
        for theta in angles
        for number in range(repetitions)
        for factor in (1, 2, 3)
    ]
    table = pd.DataFrame(rows, columns=["theta", "repetition", "scale_factor", "value"])
    table["case_id"] = "t" + table["theta"].astype(str) + "_rep" + table["repetition"].astype(str)
    table.assign(stderr=0.01, **columns).to_csv("scan.csv", index=False)


def test_an_energy_and_its_range_lead_everything(cli, tracked):
    Path("water.csv").write_text(WATER)
    result, interval = cli("measurements=water.csv", track=True), "-75.0014 [-75.0030, -74.9999]"
    (run,) = tracked()
    quoted, low, high = re.search(
        r"\[95% range\].*\n  water +(-75.00\d* \[(\S+), (\S+)\])", result.out
    ).groups()
    assert quoted in result.out.strip().splitlines()[2]
    assert f"<p>The zero-noise estimate is {quoted}, from -74.98" in page(result)
    assert quoted in run.data.tags["mlflow.note.content"]
    assert "from shots" in result.out and "a floor of" in result.out
    assert interval not in result.out
    assert interval in page(result).partition("<summary>Details")[2]
    ends = [run.data.metrics["low"], run.data.metrics["high"]]
    assert [float(low), float(high)] == pytest.approx(ends, abs=1e-3)
    logged = [run.data.metrics[name] for name in ("estimate", "ci_low", "ci_high")]
    assert logged == pytest.approx([-75.0014, -75.0030, -74.9999], abs=5e-5)


def test_a_term_without_signal_is_named_only_where_it_matters(cli):
    state = ["circuit=qasm", f"circuit.path={H2}/ansatz.qasm", "circuit.parameters=[0]", "scale_factors=s135"]
    assert "Flagged" not in cli(*state, f"observable={H2}/hamiltonian.txt", draw=False).out
    result = cli(*state, "observable=XX+0.001*ZZ")
    for text in (result.out, page(result)):
        assert "Flagged no_signal, for the term XX." in text
        assert "the mean of 3 repetitions" in text
        assert "Readout error remains" in text
    assert pd.read_csv("run/results.csv")["flagged_terms"].tolist() == ["no_signal: XX"]


def test_a_scan_combines_its_repetitions_and_keeps_its_columns(cli):
    angles = np.arange(12) / 10
    write_scan(angles, repetitions=3, sample="B", ideal=np.nan)
    result = cli("measurements=scan.csv", "model=poly1")
    results, estimates = pd.read_csv("run/results.csv"), pd.read_csv("run/estimates.csv")
    assert (len(estimates), set(estimates["sample"]), set(results["sample"])) == (36, {"B"}, {"B"})
    assert results["theta"].tolist() == pytest.approx(angles)
    assert results["estimate"].tolist() == pytest.approx(0.9 * np.cos(angles) + 0.002)
    widths = [(table["ci_high"] - table["ci_low"]).mean() for table in (estimates, results)]
    assert widths[0] / widths[1] == pytest.approx(3**0.5)
    assert re.search(r"t0.0 +0 +0.902? \[.*\] +0.802\n", result.out)
    assert "These are the first 10 of 12. All are in results.csv." in result.out
    ranges = [(table["high"] - table["low"])[0] for table in (estimates, results)]
    assert ranges[0] / ranges[1] < 1.3  # Doubt about the model does not average down.
    assert not any(name.startswith("estimate") for name in result.folder.metrics())
    assert Path("run/plots/estimate_against_parameter.png").exists()


def test_repetitions_that_cannot_be_combined_are_said_to_be_so(cli):
    write_scan([0.0], repetitions=2, field=[1, 1, 1, 2, 2, 2], ideal=0.5)
    result = cli("measurements=scan.csv", "model=poly1")
    assert "no cases are combined" in result.err
    assert "The range misses the ideal value for 2 of 2." in result.out
    assert result.folder.metrics()["estimate.t0.0_rep1"] == pytest.approx(0.902)
