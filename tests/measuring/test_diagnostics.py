import pandas as pd

from zne_exp.measuring.diagnostics import diagnoses
from zne_exp.tables.measurements import Chunk

FALLING = [0.8, 0.6, 0.45]


def case(observable, values, repetition=0):
    names = dict(case_id=f"c/{observable}/{repetition}", circuit="c", observable=observable)
    return pd.DataFrame(
        dict(**names, value=values, gate_count=[1, 3, 5], stderr=0.01, shots=10**4, asymptote=0)
    )


def said(*cases, terms=None):
    return " ".join(diagnoses(Chunk(pd.concat(cases, ignore_index=True), terms)))


def test_equal_repetitions_are_suspect_and_equal_observables_are_not():
    assert "not independent" in said(case("Z0", FALLING), case("Z0", FALLING, 1))
    assert said(case("Z0", FALLING), case("Z1", FALLING)) == ""


def test_a_flat_observable_is_seen_beside_a_sum():
    faint = [0.01, 0.0, -0.01]
    whole, terms = case("sum", faint), case("X0", faint).assign(sum_id="c/sum/0")
    assert "do not fall" in said(whole, case("Z0", [0.8, 0.8, 0.8]), terms=terms)
    assert said(whole, case("Z0", FALLING), terms=terms) == ""
