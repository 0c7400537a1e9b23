"""What `map` writes is read back by pyarrow and polars, for each type that pandas writes."""

import datetime
import decimal
import subprocess
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import BINARY

ROWS = 60
STEPS = np.arange(ROWS)
TIMES = pd.Timestamp("2024-03-01 12:00:00.123456789") + pd.to_timedelta(STEPS, "h")
# pandas writes these to CSV just as we do.
PLAIN = {
    "text": [f"row {n}" for n in STEPS],
    "category": pd.Categorical(STEPS % 3 + 10),
    "nanoseconds": TIMES,
    "seconds": TIMES.as_unit("s"),
    "utc": TIMES.as_unit("us").tz_localize("UTC"),
    "date": TIMES.date,
    "time": [datetime.time(n % 24, n) for n in STEPS],
    "wait": pd.to_timedelta(STEPS * 5000 - 7, "s"),
    "month": pd.period_range("1969-01", periods=ROWS, freq="M"),
    "quarter": pd.period_range("2020Q1", periods=ROWS, freq="Q"),
    "day": pd.period_range("2020-02-01", periods=ROWS, freq="D"),
    "bytes": [b"a\x00"] * ROWS,
}
OTHERS = {
    "flag": STEPS % 2 == 0,
    "zoned": TIMES.tz_localize("Asia/Tokyo"),
    "span": pd.interval_range(0, ROWS),
    "list": [[n, n] for n in STEPS],
    "nothing": [None] * ROWS,
}


def frame(x):
    """Group b is group a and 1, so each meets the other halfway."""
    groups = {"g": np.repeat(["a", "b"], ROWS // 2), "x": x}
    return pd.DataFrame(groups | PLAIN | OTHERS).set_axis(pd.Index(STEPS * 7, name="subject"))


X = STEPS % 30 + STEPS // 30
HALFWAY = STEPS % 30 + 0.5


@pytest.fixture
def align(command):
    def run(source, output, flags=""):
        command(f"average {source} --by g --maps-only -o out {flags}")
        command(f"map {source} --to out/barycenter.safetensors --by g -o {output} {flags}")

    return run


@pytest.mark.parametrize(
    ("given", "written"),
    [
        ("float16", "float16"),
        ("float32", "float32"),
        ("Float64", "Float64"),
        ("uint8", "float64"),
        ("Int64", "float64"),
        ("decimal", "float64"),
    ],
)
def test_only_the_measurement_changes(tmp_path, align, given, written):
    x = [decimal.Decimal(int(x)) for x in X] if given == "decimal" else pd.Series(X).astype(given)
    before = frame(x)
    table = pa.Table.from_pandas(before)
    with pq.ParquetWriter(tmp_path / "t.parquet", table.schema) as writer:
        for part in (table[:25], table[:0], table[25:]):
            writer.write_table(part)
    align("t.parquet", "moved.parquet")

    wanted = pd.read_parquet(tmp_path / "t.parquet").assign(x=HALFWAY).astype({"x": written})
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "moved.parquet"), wanted)
    old, new = (pl.read_parquet(tmp_path / f"{name}.parquet") for name in ("t", "moved"))
    assert new["x"].to_list() == list(HALFWAY) and new.drop("x").equals(old.drop("x"))


def test_text_is_as_pandas_writes_it(tmp_path, align):
    ids = [uuid.UUID(int=n << 100) for n in range(ROWS)]
    table = pa.Table.from_pandas(frame(X))
    table = table.append_column("uuid", pa.array([own.bytes for own in ids], pa.uuid()))
    pq.write_table(table, tmp_path / "t.parquet")
    align("t.parquet", "moved.csv")
    frame(X).assign(uuid=ids).to_csv(tmp_path / "wanted.csv")
    found, wanted = (
        pd.read_csv(tmp_path / f"{name}.csv", dtype=str) for name in ("moved", "wanted")
    )
    # A negative duration starts as a formula would.
    found["wait"] = found["wait"].str.lstrip("'")
    same = [*PLAIN, "subject", "uuid"]
    pd.testing.assert_frame_equal(found[same], wanted[same])
    assert list(pd.to_datetime(found["zoned"])) == list(OTHERS["zoned"])


def test_arrows_note_alone_tells_a_duration_from_a_measurement(tmp_path, align):
    before = pl.from_pandas(frame(X)[["g", "x", "wait"]]).with_columns(pl.col("x").cast(pl.Int32))
    before.write_parquet(tmp_path / "t.parquet")
    align("t.parquet", "moved.parquet")
    after = pl.read_parquet(tmp_path / "moved.parquet")
    assert after.equals(before.with_columns(x=HALFWAY)) and after["wait"].dtype == pl.Duration


def test_a_folder_of_parts_is_one_table_with_its_partitions(tmp_path, align):
    before = frame(X)[["g", "x", "text", "wait"]].replace({"g": {"b": "b/c d"}})
    before.to_parquet(tmp_path / "parts", partition_cols=["g"])
    (tmp_path / "parts/_SUCCESS").touch()
    align("parts", "moved.parquet")
    after = pd.read_parquet(tmp_path / "moved.parquet")[before.columns]
    pd.testing.assert_frame_equal(after, before.assign(x=HALFWAY), check_dtype=False)
    assert pl.read_parquet(tmp_path / "moved.parquet")["g"][-1] == "b/c d"

    pd.DataFrame({"x": ["text"]}).to_parquet(tmp_path / "parts/g=a/z.parquet")
    words = [BINARY, "average", "parts", "--by", "g", "-o", "out"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 1 and "z.parquet: its columns or their types differ" in done.stderr


def test_nan_is_no_group(tmp_path, align):
    columns = {"g": np.r_[STEPS // 30, np.nan], "x": np.r_[X, 1000.0]}
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    align("t.parquet", "moved.npy", "--skip-missing")
    np.testing.assert_allclose(np.load(tmp_path / "moved.npy")[:, 0], np.r_[HALFWAY, np.nan])
