import numpy as np
import pytest
from qiskit import QuantumCircuit

from tests.fitting.test_fitter import table
from zne_exp.backends import Depolarizing
from zne_exp.extrapolation import Exponential, Guided, Polynomial
from zne_exp.fitting import Fitter, average
from zne_exp.tables.measurements import Chunk

ENDS = ["low", "high", "ci_low", "ci_high"]


def added(fitter, plain, calibrated, ends=("ci_low", "ci_high")):
    """Return what the calibration adds, in quadrature, to some ends of the first case."""
    before, after = (fitter(chunk)[0].iloc[0] for chunk in (plain, calibrated))
    assert after["estimate"] == before["estimate"]
    return [
        np.sqrt((after[e] - after["estimate"]) ** 2 - (before[e] - before["estimate"]) ** 2) for e in ends
    ]


def test_an_error_of_one_percent_in_every_value_is_one_percent_of_the_estimate():
    frame = table(a={x: 0.6 * np.exp(-0.3 * x) for x in (1, 2, 3)})
    calibrated = Chunk(frame.assign(readout_stderr=0.01 * frame["value"]))
    assert added(Fitter(Exponential()), Chunk(frame), calibrated) == pytest.approx(
        [1.96 * 0.006] * 2, rel=1e-3
    )


def test_the_range_takes_the_calibrations_error_as_the_interval_does():
    frame = table(a={x: 0.6 * np.exp(-0.3 * x) for x in (1, 2, 3)}).assign(misfit=0.1)
    calibrated = Chunk(frame.assign(readout_stderr=0.01 * frame["value"]))
    found = added(Fitter(Guided()), Chunk(frame), calibrated, ["low", "ci_low"])
    assert found == pytest.approx([1.96 * 0.006] * 2, rel=0.05)


def test_blank_errors_change_nothing():
    frame, fitter = table(a={1: 0.5, 3: 0.3}), Fitter(Polynomial(1))
    blank = fitter(Chunk(frame.assign(readout_stderr=np.nan)))[0]
    assert blank[ENDS].equals(fitter(Chunk(frame))[0][ENDS])


@pytest.mark.parametrize(("of_sum", "expected"), [(np.nan, 0.025), (0.015, 0.015)])
def test_the_terms_errors_cancel_only_as_far_as_the_sums_own_error_shows(measure, of_sum, expected):
    circuit = QuantumCircuit(2)
    circuit.ry(1.0, [0, 1])
    circuit.cz(0, 1)
    chunk = measure(circuit, "2*ZI - 0.5*IZ + 3", Depolarizing(two_qubit_error=0.05))
    errors = np.where(chunk.terms["lower"] < 1, 0.01, 0)
    calibrated = Chunk(
        chunk.measurements.assign(readout_stderr=of_sum), chunk.terms.assign(readout_stderr=errors)
    )
    assert added(Fitter(Polynomial(1)), chunk, calibrated) == pytest.approx([1.96 * expected] * 2, rel=1e-3)


def test_repetitions_keep_the_mean_of_their_calibration_errors():
    frame = table(**{"a/0": {1: 0.5, 3: 0.3}, "a/1": {1: 0.5, 3: 0.3}}).assign(repetition=[0, 0, 1, 1])
    means = average(Chunk(frame.assign(readout_stderr=[0.01, 0.01, 0.03, 0.03]))).chunk
    assert means.measurements["readout_stderr"].tolist() == pytest.approx([0.02, 0.02])
    assert "readout_stderr" not in Fitter(Polynomial(1))(means)[0]
