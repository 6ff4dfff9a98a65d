"""Files of many chunks, tried with small chunks, and files past the limits."""

import gzip
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

from zne_exp.support.errors import InputError
from zne_exp.support.sheets.file import MAX_BYTES
from zne_exp.tables import readers

ORDER = ["case_id", "scale_factor"]
REPEATED_CELL = (
    b'<table:table-row table:number-rows-repeated="1000000"><table:table-cell office:value-type="float" '
    b'office:value="1" table:number-columns-repeated="90"/></table:table-row>'
)
SAVE = {
    "csv": lambda frame: frame.to_csv(index=False),
    "jsonl": lambda frame: "".join(json.dumps(row.dropna().to_dict()) + "\n" for _, row in frame.iterrows()),
    "parquet": lambda frame: frame.to_parquet(index=False),
}


def shrink(monkeypatch):
    monkeypatch.setattr(readers, "_CHUNK_ROWS", 100)
    monkeypatch.setattr("zne_exp.support.sheets.file._BLOCK", 1500)


def study():
    """Cases of 3 to 5 rows, and one repeat. Two columns show their nature only in the last row."""
    random = np.random.default_rng(0)
    rows = [(f"c{case}", factor) for case in range(200) for factor in range(1, 4 + case % 3)]
    frame = pd.DataFrame([rows[0], *rows], columns=ORDER)
    frame["value"] = random.uniform(-1, 1, len(frame))
    frame["note"] = np.where(frame["case_id"].str.endswith("50"), "two\nlines", "2024-01-01")
    frame["size"] = [*["1"] * len(rows), "large"]
    frame["late"] = [*[None] * len(rows), 0.5]
    return frame


@pytest.mark.parametrize("order", ["as measured", "shuffled", "one row astray"])
@pytest.mark.parametrize("form", SAVE)
def test_chunks_hold_whole_cases_and_add_up_to_the_table(read, monkeypatch, form, order):
    frame = study()
    whole = read(SAVE[form](frame))
    assert len(whole) == len(frame) - 1
    if order != "as measured":
        frame = (
            frame.sample(frac=1, random_state=0)
            if order == "shuffled"
            else frame.iloc[np.roll(frame.index, -1)]
        )
    shrink(monkeypatch)
    table = read(SAVE[form](frame))
    assert max(map(len, read.chunks)) <= 150
    assert all(chunk.dtypes.equals(whole.dtypes) for chunk in read.chunks)
    assert sum(chunk["case_id"].nunique() for chunk in read.chunks) == 200
    same_case = table["case_id"] == table["case_id"].shift()
    assert (~same_case).sum() == 200
    assert (table["scale_factor"].diff()[same_case] > 0).all()
    assert_frame_equal(
        table.sort_values(ORDER, ignore_index=True), whole.sort_values(ORDER, ignore_index=True)
    )
    assert len(read.warnings) == 1


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_line_numbers_hold_far_into_a_file(read, monkeypatch, form):
    shrink(monkeypatch)
    frame = study()
    frame.loc[700, "value"] = 77.0
    text = SAVE[form](frame).replace("\n", "\n\n", 5)
    line = 1 + text[: text.index("77.0")].count("\n")
    with pytest.raises(InputError, match=f"line {line}: the value 77 is far outside"):
        read(text)


def test_one_endless_case_is_refused(read, monkeypatch):
    shrink(monkeypatch)
    with pytest.raises(InputError, match="line 2: the case 'lab' has too many rows"):
        read("lambda,value\n" + "1,0.5\n" * 500)


def test_a_gzip_file_that_is_cut_short(read):
    with pytest.raises(InputError, match="damaged or cut short"):
        read(gzip.compress(SAVE["csv"](study()).encode())[:-20])


def test_files_past_the_limits_are_refused_under_a_cap_on_memory_and_time(tmp_path, capped):
    head = b"lambda,value\n"
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    (tmp_path / "filler.csv.gz").write_bytes(gzip.compress(head) + gzip.compress(b"1,0\n" * 2**22) * 400)
    (tmp_path / "line.csv").write_bytes(head + b"1" * 2**23)
    (tmp_path / "columns.csv").write_bytes(b"lambda,value" + b",x" * 100_000)
    (tmp_path / "deep.json").write_bytes(b"[" * 100_000)
    (tmp_path / "document.json").write_bytes(b"[{}" + b",{}" * 23_000_000 + b"]")
    with zipfile.ZipFile(tmp_path / "filler.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/workbook.xml", b" " * 2**27)
    with (
        zipfile.ZipFile(Path(__file__).parent / "samples/lab.ods") as small,
        zipfile.ZipFile(tmp_path / "repeats.ods", "w") as book,
    ):
        for name in small.namelist():
            book.writestr(
                name, small.read(name).replace(b"</table:table>", REPEATED_CELL + b"</table:table>")
            )
    text = pa.DictionaryArray.from_arrays(np.zeros(100_000, np.int32), ["x" * 2**19])
    pq.write_table(pa.table({"note": text}), tmp_path / "repeats.parquet")
    expected = {
        "huge.csv": "over 16,384 MB",
        "filler.csv.gz": "unpacks to over 400 times its size",
        "line.csv": "line 2: the line is longer than",
        "columns.csv": "over 1,000 columns",
        "deep.json": "nested too deeply",
        "document.json": "over 64 MB",
        "filler.xlsx": "unpacks to over 400 times its size",
        "repeats.ods": "too large",
        "repeats.parquet": "over 16,384 MB",
    }
    imports = "from zne_exp.tables.readers import read_measurements"
    lines = capped(imports, "sum(map(len, read_measurements(path)))", expected, memory=2**31, seconds=15)
    for (name, cause), message in zip(expected.items(), lines, strict=True):
        assert message.startswith(name)
        assert cause in message
