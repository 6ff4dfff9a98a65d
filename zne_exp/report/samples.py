"""The few cases that a plot shows, read without loading a table of millions."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from zne_exp.tables.run_folder import RunFolder

_CONFIGURATION = ("circuit", "observable", "backend")
"""Cases that agree in these columns are repetitions of one another."""

_MOST_ROWS = 20_000
_MOST_CASES = 12


def spread(count: int, most: int) -> np.ndarray:
    """Return at most `most` positions, evenly spaced through `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def rows_where(
    run: RunFolder, table: str, columns: Sequence[str] | None, wanted: Mapping[str, Iterable[object]]
) -> pd.DataFrame:
    """Return rows of a run's table in which each `wanted` column has one of its values.

    A case's rows lie together, so once all values have turned up, a batch without a match ends the search.
    """
    with pq.ParquetFile(run.path / f"{table}.parquet") as file:
        schema = file.schema_arrow
        present = [
            name for name in dict.fromkeys([*wanted, *(columns or schema.names)]) if name in schema.names
        ]
        choices = {name: pa.array(list(values)) for name, values in wanted.items()}
        unseen = {(name, value) for name, values in choices.items() for value in values.to_pylist()}
        found = [schema.empty_table().select(present)]
        batches = (
            batch
            for group in range(file.num_row_groups)
            for batch in file.iter_batches(row_groups=[group], columns=present, use_threads=False)
        )
        for batch in batches:
            for name, values in choices.items():
                batch = batch.filter(pc.is_in(batch[name], values))
            unseen -= {(name, value) for name in choices for value in batch[name].unique().to_pylist()}
            found.append(pa.Table.from_batches([batch]))
            if not (unseen or len(batch)) or sum(map(len, found)) >= _MOST_ROWS:
                break
    rows = pa.concat_tables(found).to_pandas()
    return rows.astype(dict.fromkeys(rows.select_dtypes("category"), object))


def drawn_curves(run: RunFolder, combined: bool) -> pd.DataFrame:
    """Return the curves of the results or, unless `combined`, of single repetitions."""
    curves = run.curves()
    return curves[curves["combined"] == combined] if "combined" in curves else curves


def fitted_points(run: RunFolder, results: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the measurements behind some results, at the factors of their fit, and the curves."""
    columns = ["scale_factor", "realised_scale_factor", "value", "stderr"]
    source = "means" if run.is_combined else "measurements"
    points = rows_where(run, source, columns, {"case_id": results["case_id"]})
    if run.info.params.get("fit_against") == "realised":
        points = at_realised_factors(points)
    return points, drawn_curves(run, run.is_combined)


def at_realised_factors(points: pd.DataFrame) -> pd.DataFrame:
    """Move each case's values to the scale factors that folding realised, if it has them all."""
    realised = points["realised_scale_factor"]
    usable = (realised > 0).groupby(points["case_id"]).transform("all")
    return points.assign(scale_factor=realised.where(usable, points["scale_factor"]))


def shown_cases(run: RunFolder, combined: bool = False, most: int = _MOST_CASES) -> pd.DataFrame:
    """Return the estimates, or the results, that have a curve, or some early ones if none has."""
    drawn = drawn_curves(run, combined)["case_id"].unique()
    table = run.results_table if combined else "estimates"
    cases = rows_where(run, table, None, {"case_id": drawn} if len(drawn) else {})
    return cases.iloc[spread(len(cases), most)]


def repetitions_of(run: RunFolder, cases: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the measurements of these cases and of their other repetitions, by a name for each."""
    named = [name for name in _CONFIGURATION if name in cases and cases[name].notna().all()]
    keys = named if "circuit" in named else ["case_id"]
    chosen = cases[keys].drop_duplicates()
    wanted = {key: chosen[key].unique() for key in keys}
    rows = rows_where(run, "measurements", ["case_id", "scale_factor", "value", "ideal"], wanted)
    telling = [key for key in keys if key == keys[0] or chosen[key].nunique() > 1]
    groups = chosen.merge(rows, on=keys).groupby(telling, sort=False, observed=True)
    return {", ".join(map(str, name)): group for name, group in groups}
