import numpy as np
import pytest

from zne_exp.circuits import parse_observable
from zne_exp.devices.counts import Counts, Marginals
from zne_exp.measuring.records import Record, TermSamples
from zne_exp.measuring.tally import Tally


@pytest.mark.parametrize("flip", [0.0, 0.1])
def test_the_truncation_errors_of_a_sums_terms_add_up_and_grow_with_the_readout_correction(flip):
    observable = parse_observable("Z0 + Z1 - 2*Z2")(3)
    halves = Counts(np.array([[0], [1]], np.uint8), np.array([5000, 5000]))
    record = Record(role="target", scale_factor=1.0, basis="ZZZ", copies=1, shots=10_000)
    sample = TermSamples(record, [Marginals(((0,), (1,), (2,)), (halves,) * 3, np.full(3, 0.02))])
    means = Tally(observable, ["ZZZ"], np.full((3, 2), flip))([sample])
    assert means.simulation_error == pytest.approx(0.08)
    assert means.stderr == pytest.approx(np.hypot(0.08, 0.01 * np.sqrt(6)) / (1 - 2 * flip))
