import re
from pathlib import Path


def figures(result):
    assert result.code == 0, result.err
    return dict(re.findall(r"^  (\S.*?)  +(\S.*?) *$", result.out, re.MULTILINE))


def test_a_dry_run_counts_what_is_stored_and_measures_nothing(cli, small):
    before = figures(cli(*small, "dry_run=true", "observable=X", track=True))
    assert (before["Circuits to mitigate"], before["Points already stored"], before["Shots to take"]) == (
        "2",
        "0",
        "120,000",
    )
    assert "MB" in before["Disk"]
    assert not list(Path().rglob("*.parquet"))
    assert not Path("mlruns").exists()

    cli(*small, "observable=X", draw=False)
    after = figures(cli(*small, "dry_run=true", "observable=X", "scale_factors=s135"))
    assert (after["Points already stored"], after["Points to measure"]) == ("8", "4")
    assert "Measured 4 new points" in cli(*small, "observable=X", "scale_factors=s135", draw=False).out


def test_a_dry_run_does_not_draw_a_whole_random_family(cli):
    shown = figures(
        cli("dry_run=true", "circuit.qubits=[5]", "circuit.per_bin=100000", "backend=depolarizing")
    )
    assert shown["Circuits to mitigate"] == "2,000,000"
    assert shown["Shots to take"] == "180,000,000,000"
    assert re.search(
        "hours|days|minutes", next(text for label, text in shown.items() if label.startswith("Time"))
    )


def test_a_dry_run_of_a_sweep_totals_what_the_sweep_then_measures(cli, small):
    cli(*small, "circuit.qubits=[4]", "repetitions=1", "model=poly1", draw=False)
    sweep = ["-m", *small, "circuit.qubits=[4],[4,6]", "scale_factors=s123,s135"]
    result = cli(*sweep, "model=poly1,poly2", "dry_run=true", "hydra/launcher=submitit_local", into="dry")
    total = figures(result)  # The last table's rows win.
    assert result.out.count("Dry run") == 4 + 1
    assert not Path("dry").exists()
    # Two circuits, twice, at the factors 1, 2, 3 and 5, less three stored points.
    assert (total["Runs"], total["Points to measure"], total["Shots to take"]) == ("8", "13", "130,000")
    measured = cli(*sweep, "shards=1", "shard=0").out
    assert sum(map(int, re.findall(r"Measured (\d+) new", measured))) == 13


def test_circuits_that_a_dry_run_does_not_draw_are_shared_too(cli):
    family = ["backend=noiseless", "circuit.qubits=[2]", "circuit.depths=[10]", "circuit.per_bin=1000"]
    total = figures(cli("-m", *family, "repetitions=1,2", "dry_run=true"))
    assert (
        int(total["Points to measure"].replace(",", ""))
        == int(total["Circuits to mitigate"].replace(",", "")) * 2 * 3
    )


def test_a_product_of_settings_is_refused_or_quoted_without_planning_it_all(cli, small):
    refused = cli(*small, "twirls=10000", "repetitions=100000", "dry_run=true")
    assert "twirls=10000 times repetitions=100000 is more than the limit" in refused.err
    shown = figures(cli(*small, "circuit.qubits=2", "twirls=1000", "repetitions=10000", "dry_run=true"))
    assert shown["Circuits to run"] == "30,000,000"
