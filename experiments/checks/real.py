"""Real photos under real film looks, and a real table. Takes PHOTOS HALDS TABLE.csv COLUMN."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from _shared import Array, enter, frbary, overlapping_views, read, transfer, write
from color_matcher import ColorMatcher
from scipy.ndimage import map_coordinates
from scipy.stats import ks_2samp
from skimage.color import deltaE_ciede2000, rgb2lab
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import cross_val_score


def looked(image: Array, hald: Array) -> Array:
    side = round(len(hald) ** (2 / 3))
    table = hald.reshape(side, side, side, 3).astype(float)
    places = np.moveaxis(image[..., ::-1], -1, 0) * ((side - 1) / 255)
    return np.stack([map_coordinates(table[..., c], places, order=1) for c in range(3)], -1)


def error(result: Array, wanted: Array) -> float:
    pair = (rgb2lab(np.clip(own[::3, ::3], 0, 255) / 255) for own in (result, wanted))
    return float(deltaE_ciede2000(*pair).mean())


def looks(photos: list[Array], halds: list[Array]) -> None:
    """Each photo gets one look, which it must find again from another picture with that look."""
    errors: dict[str, list[float]] = {}
    for number, photo in enumerate(photos):
        hald, other = halds[number % len(halds)], photos[number - 1]
        cases = {"another photo": (photo, other)}
        for share in (0.7, 0.4):
            cases[f"a view sharing {share:.0%}"] = overlapping_views(photo, share)
        for case, (source, before) in cases.items():
            write("source.png", source)
            write("before.png", before)
            write("target.png", looked(before, hald))
            results = {
                "doing nothing": source,
                "--natural": transfer("--natural"),
                "--from": transfer("--from", "before.png"),
                "default": transfer(),
            }
            for method in ("mkl", "hm-mkl-hm"):
                results[method] = ColorMatcher().transfer(source, read("target.png"), method)
            wanted = looked(source, hald)
            for way, result in results.items():
                errors.setdefault(f"{case}, {way}", []).append(error(result, wanted))
    for name, own in errors.items():
        print(f"{name}: mean {np.mean(own):.1f}, worst {np.max(own):.1f}", flush=True)


def groups(path: Path, by: str) -> None:
    """Maps are fitted to half the rows. A classifier then tries to tell two groups in the rest."""
    table = pd.read_csv(path).sample(frac=1, random_state=0)
    table.iloc[::2].to_csv("fitted.csv", index=False)
    table.iloc[1::2].to_csv("new.csv", index=False)
    frbary("average", "fitted.csv", "--by", by, "--standardise", "--maps-only", "-o", "out")
    mapping = ("map", "new.csv", "--to", "out/barycenter.safetensors", "--by", by)
    frbary(*mapping, "-o", "kept.csv")
    frbary(*mapping, "--split-ties", "-o", "split.csv")
    for name in ("new", "kept", "split"):
        rows = pd.read_csv(f"{name}.csv")
        judge = HistGradientBoostingClassifier(random_state=0)
        scores = cross_val_score(judge, rows.drop(columns=by), rows[by], scoring="roc_auc")
        first, second = (own.drop(columns=by) for _, own in rows.groupby(by))
        gap = ks_2samp(first, second).statistic.max()
        print(f"{name}: largest gap in a column {gap:.2f}, ROC area {scores.mean():.2f}")


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    photos, halds = ([read(p) for p in sorted(Path(own).glob("*.png"))] for own in sys.argv[1:3])
    table = Path(sys.argv[3]).resolve()
    enter("real")
    looks(photos, halds)
    groups(table, sys.argv[4])
