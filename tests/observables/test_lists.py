from itertools import product

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from zne_exp.observables.several import parse_observables
from zne_exp.support.errors import InputError


@pytest.mark.parametrize(
    ("given", "names"),
    [
        ("Z_i", "Z0, Z1, Z2"),
        (["x_i"], "X0, X1, X2"),
        ("Z_i Z_i+1", "Z0 Z1, Z1 Z2"),
        ("X_{i-1} Z_i X_{i + 1}", "X0 Z1 X2"),
        ("Z_i Z_j", "Z0 Z1, Z0 Z2, Z1 Z2"),
        ("Z1 X_i", "X0 Z1, Z1 X2"),
        ("Z_i+2*X_i", "Z0+2*X0, Z1+2*X1, Z2+2*X2"),
        ("Z_i+0.5 X_i+2", "Z0+0.5*X2"),
        (["ZIZ", "Mz", "P010"], "ZIZ, Mz, P(010)"),
    ],
)
def test_sites_are_written_out(given, names):
    assert ", ".join(member.name for member in parse_observables(given)(3).members) == names


def test_a_file_is_no_pattern(tmp_path):
    (path := tmp_path / "X_ising.txt").write_text("0.5 XX\n1 ZI")
    assert len(parse_observables([str(path)])(2).members) == 1


@pytest.mark.parametrize(
    ("given", "width", "message"),
    [
        ([], 3, "is empty"),
        (["Z0", "Q1"], 3, "Observable 2 of 2: .*cannot read 'Q1'"),
        (["Z0", "Z7"], 3, "names qubit 7"),
        ("Z_i Z_i+3", 3, "fits nowhere on 3"),
        ("Z_i Z_j", 1000, "more than the limit"),
        ("Z_i Z_k", 3, "'Z_i Z_k'"),
        ("X_i+1*X_i", 3, "offset or a weight"),
        ("X_i-2*Z_i*X_i+2", 5, "offset or a weight"),
    ],
)
def test_mistakes_are_named(given, width, message):
    with pytest.raises(InputError, match=message):
        parse_observables(given)(width)


def test_commuting_observables_share_a_basis():
    several = parse_observables(["Z_i", "Z_i Z_j", "X_i", "X0 X1 + Z2 Z3"])(4)
    assert len(several.settings) == 3  # The sum keeps its one basis, which is neither of the others.
    assert all(several.bases_for(member) is not None for member in several.members)
    assert several.bases_for(parse_observables("Y0")(4)) is None


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("ZZ\nXX\n", ["ZZ", "XX"]),
        ("observable\n# Both bases\nZ0 Z1,\n\n'X1'  # the end\nP01", ["Z0 Z1", "X1", "P(01)"]),
        ('["ZZ", "XX"]', ["ZZ", "XX"]),
        ("ZZ\n0.5 XX\n", ["ZZ+0.5*XX"]),
        ("ZZ +\nXX\n", ["ZZ+XX"]),
    ],
)
def test_a_file_without_weights_is_a_list(tmp_path, text, names):
    (path := tmp_path / "list.txt").write_text(text)
    assert [member.name for member in parse_observables(str(path))(2).members] == names


def test_a_file_with_a_printed_operator_is_read(tmp_path):
    operator = SparsePauliOp(list(map("".join, product("IXYZ", repeat=2))), np.geomspace(1e-6, 3, 16) - 0.5)
    (path := tmp_path / "h.txt").write_text(f"# From a notebook\n{operator}\n")
    terms = parse_observables(str(path))(2).members[0].terms
    assert [term.label for term in terms] == operator.paulis.to_labels()
    assert [term.weight for term in terms] == pytest.approx(operator.coeffs.real, abs=1e-8)
    path.write_text(str(SparsePauliOp(["Z"] * 2000)))
    with pytest.raises(InputError, match="leaves terms out"):
        parse_observables(str(path))
