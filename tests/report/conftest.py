import itertools

import numpy as np
import pandas as pd
import pytest

from zne_exp.analysis import score
from zne_exp.tables.run_folder import RunFolder, RunInfo

PARAMS = {
    "backend": "fake_algiers",
    "circuit": "random",
    "observable": "Z",
    "scale_factors": "1,2,3",
    "folding": "random",
    "model": "exp_fixed",
    "bounded": "true",
    "solver": "fast",
    "shots": "10000",
    "repetitions": "2",
    "seed": "0",
}


@pytest.fixture
def make_run(tmp_path):
    """Return a function that writes a run whose estimates miss the ideal values by `miss`.

    The unmitigated value is half the ideal one. A NaN in `miss` is a failed fit. `columns` replaces columns
    of the cases, or drops those given as None. With `results`, the repetitions are also combined, and miss
    by that. Other keywords replace parameters.
    """
    numbers = itertools.count()

    def make(
        miss=0.0,
        *,
        circuits=20,
        repetitions=2,
        results=None,
        columns=None,
        table="table",
        info=None,
        **params,
    ):
        params = PARAMS | params
        circuit = np.repeat(np.arange(circuits), repetitions)
        ideal = np.linspace(0.9, -0.9, circuits)[circuit]
        estimate = ideal + miss
        fitted = np.isfinite(estimate)
        cases = {
            "case_id": [f"case {index}" for index in range(len(ideal))],
            "model": params["model"],
            "bounded": params["bounded"] == "true",
            "estimate": estimate,
            "ci_low": estimate - 0.1,
            "ci_high": estimate + 0.1,
            "status": np.where(fitted, "ok", "failed"),
            "reason": np.where(fitted, "", "The fit did not converge."),
            "flags": "",
            "unmitigated": ideal / 2,
            "ideal": ideal,
            "lower": -1.0,
            "upper": 1.0,
            "circuit": [f"circuit {index}" for index in circuit],
            "observable": "ZZ",
            "backend": params["backend"],
            "num_qubits": 2,
            "repetition": np.tile(np.arange(repetitions), circuits),
        } | (columns or {})
        estimates = pd.DataFrame({name: values for name, values in cases.items() if values is not None})

        factors = pd.DataFrame({"scale_factor": np.array(params["scale_factors"].split(","), dtype=float)})
        measured = estimates.iloc[:, 9:].assign(case_id=estimates["case_id"]).merge(factors, how="cross")
        measured["value"] = measured.pop("unmitigated") * 0.5 ** (measured["scale_factor"] - 1)
        measured["stderr"] = 0.01
        for name, size in (("depth", 10), ("gate_count", 30), ("two_qubit_count", 4)):
            measured[name] = (size * measured["scale_factor"]).round().astype(int)
        grid = pd.DataFrame({"scale_factor": np.linspace(0, factors["scale_factor"].max(), 20)})
        curves = estimates.loc[fitted, ["case_id", "estimate"]].head(12).merge(grid, how="cross")
        curves["value"] = curves.pop("estimate") * 0.5 ** curves["scale_factor"]

        run = RunFolder(tmp_path / f"run {next(numbers)}")
        with run.tables() as append:
            append("estimates", estimates)
            append("measurements", measured)
            append("curves", curves)
            if results is not None:
                append("results", estimates[::repetitions].assign(estimate=ideal[::repetitions] + results))
                append("means", measured[measured["repetition"] == 0])
        fields = {"name": f"{params['model']} on {params['backend']}"} | (info or {})
        run.write_results(RunInfo(params=params, measurements_id=table, **fields), score(estimates))
        return run

    return make
