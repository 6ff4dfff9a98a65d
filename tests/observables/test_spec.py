import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Pauli, SparsePauliOp

from zne_exp.circuits import Term, parse_observable
from zne_exp.observables.several import parse_observables
from zne_exp.support.errors import InputError

SUM = (Term("ZZ", 0.5), Term("XI", -0.3), Term("II", 1.0))
PAIRS = [["ZZ", 0.5], ["XI", -0.3], ["II", 1]]


@pytest.mark.parametrize(
    "spec",
    [
        "0.5*ZZ - 0.3*XI + 1",
        "0.5ZZ-.3xi+1.",
        "ZZ*5e-1 + -0.3 XI + II",
        "(0.5+0j)*ZZ \N{MINUS SIGN} 0.3*XI + 1e0",
        "0.25*ZZ - 0.3*XI + 0.25*ZZ + 1 + YY - YY",
        "0.5*ZZ + 1j*ZZ - 0.3*XI + 1 - 1j*ZZ",
        dict(PAIRS),
        PAIRS,
        [pair[::-1] for pair in PAIRS],
        SparsePauliOp.from_list(PAIRS),
    ],
)
def test_forms_of_one_sum(spec):
    observable = parse_observable(spec)(2)
    assert (observable.terms, observable.name) == (SUM, "0.5*ZZ-0.3*XI+II")


@pytest.mark.parametrize(
    ("spec", "name", "term"),
    [
        ("Z", "ZZZ", Term("ZZZ")),
        ("y", "YYY", Term("YYY")),
        ("XIZ", "XIZ", Term("XIZ")),
        (Pauli("-XIZ"), "-XIZ", Term("XIZ", -1)),
        ("P011", "P(011)", Term("011")),
        ("P(011)", "P(011)", Term("011")),
    ],
)
def test_single_terms(spec, name, term):
    observable = parse_observable(spec)(3)
    assert (observable.name, observable.terms) == (name, (term,))


def test_a_probability_has_its_own_bounds_and_asymptote():
    observable = parse_observable("P011")(3)
    assert (observable.bounds, observable.asymptote) == ((0, 1), 1 / 8)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (11, "observable=P011"),
        ("011", "observable=P011"),
        ("0.5*ZZ + 01", "write P01"),
        ("", "nothing to measure"),
        (None, "is not a Pauli label"),
        ("ZQ", "cannot read 'ZQ'"),
        ("ZZ XX", "cannot read"),
        ("ZZ +", "cannot read '\\+'"),
        ("ZZ + X", "differ in length"),
        ("ZZ - ZZ", "add up to zero"),
        ("1j*ZZ", "not Hermitian"),
        (Pauli("iX"), "not Hermitian"),
        ("1e999*ZZ", "not finite"),
        ({"ZZ": float("nan")}, "not finite"),
        ({"ZZ": 1e308, "XX": 1e308}, "too large"),
        ({"ZZ": "big"}, "not a number"),
        ({"ZZ": True}, "not a number"),
        ({11: 1.0}, "such as P010"),
        (["ZZ", "XX"], "has no weight"),
        ([["ZZ", 1, 2]], "not a pair"),
        ("absent.csv", "Cannot read the observable file absent.csv"),
    ],
)
def test_mistakes_are_named_at_once(spec, message):
    with pytest.raises(InputError, match=message):
        parse_observable(spec)


def test_width_is_checked_by_the_function():
    observable = parse_observable("X + Z")
    assert observable(1).terms == (Term("X"), Term("Z"))
    with pytest.raises(InputError, match="acts on 1 qubit, but the circuit has 2"):
        observable(2)


def test_long_sums_have_names_for_people_that_a_list_tells_apart():
    sums = [
        {f"{i:08b}".translate(str.maketrans("01", "XZ")): i + shift for i in range(200)} for shift in (1, 2)
    ]
    names = [member.name for member in parse_observables(sums)(8).members]
    assert names == ["sum of 200 terms", "sum of 200 terms #2"]


@given(
    st.lists(st.tuples(st.text("IXYZ", min_size=3, max_size=3), st.floats(1e-9, 1e9)), min_size=1, max_size=8)
)
def test_a_written_sum_is_qiskits_operator(pairs):
    terms = parse_observable(" ".join(f"-{weight!r}*{label}" for label, weight in pairs))(3).terms
    ours = SparsePauliOp.from_list([(term.label, term.weight) for term in terms])
    assert ours.to_matrix() == pytest.approx(-SparsePauliOp.from_list(pairs).to_matrix(), abs=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "# énergie\nZZ 0.5\nXI\t-0.3  # champ\n\nII   1\n",
        "0.5 ZZ\r\n-0.3 XI\r\n+1\r\n",
        "0.5 * ZZ -\n0.3 XI +\n1",
        "0.5 * ZZ\n- 0.3 * XI\n+ II",
        "Énergie de H2 (run 3)\npauli,weight\nZZ,0.5\nXI, -0.3\n,\nII,1\n",
        "Label;Coefficient\nZZ;0,5\nXI;-0,3\nII;1\n",
        'coeff,label\n"0,5","ZZ"\n"-0,3","XI"\n1,II',
        ",pauli,coeff,note\n0,ZZ,0.5,\n1,XI,-0.3,field\n2,II,1,offset",
        "ZZ 0,5\nXI -0,3\nII (1+0j)",
        json.dumps(dict(PAIRS)),
        json.dumps(PAIRS, indent=2),
        json.dumps([{"coeff": weight, "pauli": label} for label, weight in PAIRS]),
        '{"ZZ": 0.25, "XI": -0.3, "ZZ": 0.25, "II": 1}',
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    path = tmp_path / "mon opérateur.TXT"
    path.write_bytes(text.encode(encoding))
    assert parse_observable(str(path))(2).terms == SUM


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ZZ 0.5\nXQ 0.3", "line 2"),
        ("ZQZ 0.5\nXXX 0.3", "line 1"),
        ("ZZ,half\nXX,0.3", "line 1: the weight 'half'"),
        ("ZZ,0.5\nXX,", "line 2"),
        ("ZZ,0,5", "line 1"),
        ('ZZ,"1,234"', "decimals or thousands"),
        ("ZZ,0.5\ntotal,0.5", "line 2"),
        ("2\nZZ 0.5\nXX 0.3", "line 1: '2' has no label"),
        ("pauli,weight\nbond one,0.5\nXX,0.3", "line 2"),
        ("ZZ,(0.5)", "could mean a minus sign"),
        ("pauli,coeff,imag\nZZ,0.5,0.1", "line 2"),
        ("0.5*ZQ\n0.3*XX", "line 1"),
        ("0.5 ZZ +", "cut short"),
        ('{"ZZ": 0.5', "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ("pauli,weight", "nothing to measure"),
        ("ZZ 1\n" * 100_001, "limit of 100,000 terms"),
    ],
    ids=lambda value: value[:20],
)
def test_no_row_of_a_file_is_dropped(tmp_path, text, message):
    (path := tmp_path / "h.csv").write_text(text)
    with pytest.raises(InputError, match=f"h.csv: .*{message}"):
        parse_observable(path)


@pytest.mark.parametrize(
    ("spec", "bounds"), [("P00+P11", (0, 1)), ("2*P00+P01-P10-3*P11", (-3, 2)), ("P00+P11+ZZ+5", (4, 7))]
)
def test_bitstrings_exclude_each_other(spec, bounds):
    assert parse_observable(spec)(2).bounds == bounds
