"""The range of a sum, on energies and magnetisations whose terms share their misfit."""

from benchmarks._algorithms import Algorithms
from benchmarks._data import data_tables
from benchmarks._measure import measure
from zne_exp.backends.realistic import Realistic
from zne_exp.fitting.given_sums import with_sums
from zne_exp.tables.measurements import Chunk


def sums(quick: bool) -> dict[str, Chunk]:
    chunks, tables = {}, data_tables("hardware")
    for name in sorted(tables.keys() & {"hcl_terms_raw", "hcl_terms_corrected"}):
        chunks[f"{name}, energy"] = with_sums(tables[name].assign(sum=tables[name]["device"]), name, print)
    if (terms := tables.get("kim2023")) is not None:
        terms = terms.assign(sum=terms.groupby(["figure", "steps", "theta"]).ngroup(), weight=1 / 127)
        chunks["kim2023, magnetisation"] = with_sums(terms, "kim2023", print)
    for seed, name in enumerate(("fez", "algiers"), 61):
        device = Realistic(name=f"fake_{name}", seed=seed)
        chunks[f"realistic {name}, energy"] = measure(
            device, [Algorithms(3 if quick else 60, energy=True)], seed=seed
        )
    return chunks
