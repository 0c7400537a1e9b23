"""The Dask example, on a local cluster."""

import subprocess
import sys

import numpy as np
import pandas as pd
from conftest import ROOT
from PIL import Image


def example(words, folder):
    command = [sys.executable, ROOT / "examples/cluster.py", *words.split()]
    subprocess.run(command, cwd=folder, check=True)


def test_partitioned_parquet_is_aligned(rng, tmp_path):
    (tmp_path / "in").mkdir()
    for part, (site, shift) in enumerate([("a", 0), ("b", 10), ("b", 10)]):
        ids = 15_000 * part + np.arange(15_000)
        table = pd.DataFrame({"id": ids, "site": site, "x": np.float32(shift + rng.random(15_000))})
        table.to_parquet(tmp_path / f"in/{part}.parquet")
    example("align in out --by site", tmp_path)
    before, after = (pd.read_parquet(tmp_path / name).set_index("id") for name in ("in", "out"))
    assert list(after["site"]) == list(before["site"])
    assert np.abs(after["x"] - before["x"] - np.where(before["site"] == "a", 5, -5)).max() < 0.02


def test_a_batch_of_photos_gets_one_look(tmp_path):
    photo = Image.open(ROOT / "experiments/photos/peaks.jpg").resize((480, 320))
    photo.save(tmp_path / "wanted.png")
    (tmp_path / "in").mkdir()
    for number in range(3):
        tinted = np.asarray(photo)[:, 40 * number :] * [1, 0.9, 0.7]
        Image.fromarray(np.uint8(tinted + 0.5)).save(tmp_path / f"in/{number}.png")
    example("recolour in out --to wanted.png", tmp_path)
    result = np.asarray(Image.open(tmp_path / "out/2.png"), float)
    assert np.abs(result - np.asarray(photo)[:, 80:]).mean() < 2
