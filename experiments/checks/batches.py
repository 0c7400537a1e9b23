"""Batches that hold different things. Takes a TABLE whose columns are batch, type and numbers."""

import sys
from pathlib import Path

import numpy as np
from _shared import Array, enter, frbary, measured
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier

# A batch with fewer rows of a type is not compared within it.
FEWEST_ROWS = 30


def types_found(rows: Array, batches: Array, types: Array) -> float:
    right = []
    for batch in np.unique(batches):
        own = batches == batch
        neighbours = KNeighborsClassifier(15).fit(rows[~own], types[~own])
        right.append(neighbours.predict(rows[own]) == types[own])
    return float(np.concatenate(right).mean())


def batches_told(rows: Array, batches: Array, types: Array) -> float:
    scores, sizes = [], []
    for kind in np.unique(types):
        names, counts = np.unique(batches[types == kind], return_counts=True)
        chosen = (types == kind) & np.isin(batches, names[counts >= FEWEST_ROWS])
        if len(set(batches[chosen])) > 1:
            trees = HistGradientBoostingClassifier(max_iter=30, max_depth=4)
            folds = StratifiedKFold(3, shuffle=True, random_state=0)
            x, y = rows[chosen], batches[chosen]
            scores.append(cross_val_score(trees, x, y, cv=folds, scoring="roc_auc_ovr").mean())
            sizes.append(len(y))
    return float(np.average(scores, weights=sizes))


def score(way: str, name: str) -> None:
    cells = np.loadtxt(name, str, delimiter=",", skiprows=1)
    columns = cells[:, 2:].astype(float), cells[:, 0], cells[:, 1]
    print(f"{way}: types {types_found(*columns):.0%}, batches {batches_told(*columns):.2f}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    heading, *lines = Path(sys.argv[1]).read_text().splitlines()
    enter("batches")
    seen = np.random.default_rng(0).random(len(lines)) < 0.5
    for name, chosen in (("seen.csv", seen), ("new.csv", ~seen)):
        Path(name).write_text("\n".join([heading, *np.array(lines)[chosen]]) + "\n")
    score("as given", "new.csv")
    for way in ("", "--keep-shares", "--within 2"):
        flags = f"--by 1 --weights size --maps-only -o out {way}".split()
        seconds, _ = measured("average", "seen.csv", *flags)
        frbary("map", "new.csv", "--to", "out/barycenter.safetensors", "--by", 1, "-o", "m.csv")
        score(f"{way or 'default'}, {seconds:.1f} s", "m.csv")
