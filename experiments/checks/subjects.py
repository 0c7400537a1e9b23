"""Colour by subject: time and memory, and with a FOLDER of labelled pairs, how well it matches.

The folder has `N-photo.jpg` and `N-target.jpg` for each pair, and beside each its labels, such as
`N-photo-regions.png`.
"""

import sys
from pathlib import Path

import numpy as np
from _shared import PHOTOS, Array, enter, frbary, measured, read, sliced
from color_matcher import ColorMatcher
from PIL import Image
from skimage.color import rgb2lab

# A label counts if it covers this share of both photos.
LEAST_SHARE = 0.02


def labels_of(photo: Path) -> Path:
    return photo.with_name(f"{photo.stem}-regions.png")


def regions(photo: Path, pixels: Array) -> dict[bytes, Array]:
    """The CIELAB colours of each label, from every fourth row and column."""
    labels = read(labels_of(photo))[::4, ::4].reshape(-1, 3)
    colours = rgb2lab(np.clip(pixels[::4, ::4], 0, 255) / 255).reshape(-1, 3)
    names, numbers, counts = np.unique(labels, axis=0, return_inverse=True, return_counts=True)
    large = np.flatnonzero(counts >= LEAST_SHARE * len(labels))
    return {names[number].tobytes(): colours[numbers.ravel() == number] for number in large}


def accuracy(folder: Path) -> None:
    distances: dict[str, list[float]] = {}
    for photo in sorted(folder.glob("*-photo.jpg")):
        target = photo.with_name(photo.name.replace("-photo", "-target"))
        results = {"color-matcher MKL": ColorMatcher().transfer(read(photo), read(target), "mkl")}
        ways: dict[str, list[object]] = {
            "default": [],
            "--regions": ["--regions", labels_of(photo), "--target-regions", labels_of(target)],
            "--by-subject": ["--by-subject", "--lut", "look.cube"],
        }
        for way, flags in ways.items():
            frbary("transfer", photo, "--to", target, "-o", "result.png", *flags)
            results[way] = read("result.png")
        frbary("transfer", photo, "--to", "look.cube", "-o", "result.png")
        results["its single table"] = read("result.png")

        wanted = regions(target, read(target))
        for way, result in results.items():
            found = regions(photo, result)
            each = [sliced(found[label], wanted[label]) for label in found if label in wanted]
            distances.setdefault(way, []).append(float(np.mean(each)))
    for way, own in distances.items():
        print(f"{way}: mean {np.mean(own):.1f}, worst {np.max(own):.1f}", flush=True)


def cost() -> None:
    for name, photo in zip(("a.jpg", "b.jpg"), PHOTOS, strict=True):
        Image.open(photo).resize((4242, 2828)).save(name, quality=92)
    for job in ("transfer a.jpg --to b.jpg -o result.jpg", "average a.jpg b.jpg -o out"):
        seconds, megabytes = np.median([measured(*job.split(), "--by-subject") for _ in "abc"], 0)
        print(f"{job} --by-subject: {seconds:.1f} s, {megabytes:.0f} MB", flush=True)


if __name__ == "__main__":
    folders = [Path(name).resolve() for name in sys.argv[1:]]
    enter("subjects")
    cost()
    for folder in folders:
        accuracy(folder)
