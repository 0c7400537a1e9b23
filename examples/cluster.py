"""Aligns partitioned Parquet and recolours a batch of photos, on a Dask cluster.

    pip install "dask[dataframe,distributed]" pillow
    python examples/cluster.py align measurements/ aligned/ --by site
    python examples/cluster.py recolour shoot/ graded/ --to reference.jpg

Each fits once on a sample, and sends the result to the workers. Without `--scheduler ADDRESS` the
cluster is a local one. Remote workers need frbary-nn, and the same folders.
"""

import argparse
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import frbary_nn as fb
import numpy as np
from distributed import Client
from numpy.typing import NDArray
from PIL import Image, ImageOps

SAMPLE_ROWS = 20_000
SAMPLE_PHOTOS = 8


def aligned(part: Any, aligner: fb.GroupAligner) -> Any:
    """One partition, with its numbers moved and its labels kept."""
    return part.assign(**aligner.transform(part)) if len(part) else part


def align(source: Path, output: Path, by: str) -> None:
    """Moves every column of floats. Whole numbers are taken for ids, and stay."""
    table = dd.read_parquet(source)
    columns = [name for name in table.select_dtypes("floating").columns if name != by]
    table = table.astype(dict.fromkeys(columns, "float64"))
    # Small groups keep all their rows, so that the sample lacks none of them.
    shares = (SAMPLE_ROWS / table[by].value_counts(split_out=1).compute()).clip(upper=1).to_dict()

    def sampled(part: Any) -> Any:
        chances = part[by].astype(object).map(shares).to_numpy(float)
        return part[np.random.default_rng(0).random(len(part)) < chances]

    sample = table[[by, *columns]].map_partitions(sampled).compute()
    aligner = fb.GroupAligner(by=by, weights="equal").fit(sample)
    table.map_partitions(aligned, aligner, meta=table.head(0)).to_parquet(output)


def read(path: Path) -> NDArray[Any]:
    with Image.open(path) as image:
        return np.asarray(ImageOps.exif_transpose(image).convert("RGB"))


def recoloured(path: Path, look: fb.Look, output: Path) -> None:
    Image.fromarray(look.apply(read(path))).save(output / path.name, quality=95)


def recolour(client: Client, source: Path, output: Path, target: Path) -> None:
    """Gives all photos one look."""
    paths = sorted(p for p in source.iterdir() if p.suffix.lower() in (".jpg", ".jpeg", ".png"))
    sample = [read(path) for path in paths[:: max(1, len(paths) // SAMPLE_PHOTOS)]]
    look = client.scatter(fb.Look(sample, read(target), natural=True), broadcast=True)
    output.mkdir(parents=True)
    client.gather(client.map(recoloured, paths, look=look, output=output))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("job", choices=["align", "recolour"])
    parser.add_argument("source", type=Path, help="a folder of Parquet files, or of photos")
    parser.add_argument("output", type=Path, help="a new folder")
    parser.add_argument("--by", help="for align: the column that names the groups")
    parser.add_argument("--to", type=Path, help="for recolour: the photo to match")
    parser.add_argument("--scheduler", help="the address of a running cluster")
    given = parser.parse_args()
    if (given.by if given.job == "align" else given.to) is None:
        parser.error("align needs --by, and recolour needs --to")
    if given.output.exists():
        parser.error(f"{given.output} exists already")

    # Each call uses all cores of its machine, so one worker on each is enough.
    local = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with Client(given.scheduler) if given.scheduler else Client(**local) as client:
        if given.job == "align":
            align(given.source.resolve(), given.output.resolve(), given.by)
        else:
            recolour(client, given.source.resolve(), given.output.resolve(), given.to)


if __name__ == "__main__":
    main()
