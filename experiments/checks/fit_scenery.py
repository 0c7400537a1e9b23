"""Fits the probe that tells scenery from things. Takes a FOLDER of photos, and writes probe.txt.

The photos are those of BSDS500 (Arbelaez et al., 2011), and any number of ImageNet's, one for each
class, from the repository EliSchwartz/imagenet-sample-images. Their patches were clustered by
their features. Each line of `scenery_labels.txt` is one cluster: its kind, and some of its patches
as `photo:across:down`. The kinds are model-labelled, from pictures of those patches.

Copy the result to `crates/photo/src/recolour/subjects/probe.txt`.
"""

import sys
from pathlib import Path

import numpy as np
import torch
from _shared import Array, enter
from PIL import Image
from sklearn.linear_model import LogisticRegression
from transformers import Dinov2Model

KINDS = ["sky", "things", "foliage", "water", "ground", "buildings"]
PATCHES = 480
# The patches of each photo that the probe is fitted to.
KEPT = 120


def unit(rows: Array) -> Array:
    scaled: Array = rows / np.linalg.norm(rows, axis=-1, keepdims=True)
    return scaled


def features(network: Dinov2Model, path: Path) -> Array:
    """As `(rows, columns, 384)`."""
    image = Image.open(path).convert("RGB")
    aspect = image.width / image.height
    columns, rows = round((PATCHES * aspect) ** 0.5), round((PATCHES / aspect) ** 0.5)
    pixels = np.asarray(image.resize((14 * columns, 14 * rows), Image.Resampling.BILINEAR)) / 255
    pixels = (pixels - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    with torch.inference_mode():
        tokens = network(torch.tensor(pixels).float().permute(2, 0, 1)[None]).last_hidden_state
    return np.asarray(tokens[0, 1:].reshape(rows, columns, -1))


def centre_of(patches: list[str], photos: dict[str, Array]) -> Array:
    found = []
    for patch in patches:
        name, across, down = patch.split(":")
        rows, columns, _ = photos[name].shape
        found.append(photos[name][int(float(down) * rows), int(float(across) * columns)])
    return unit(unit(np.array(found)).mean(0))


def fit(photos: dict[str, Array]) -> None:
    rng = np.random.default_rng(0)
    plain, centred = [], []
    for grid in photos.values():
        own = grid.reshape(-1, 384)
        kept = own[rng.choice(len(own), KEPT, replace=False)]
        plain.append(unit(kept))
        # As `SubjectFinder::study` has them.
        centred.append(unit(kept - 0.5 * own.mean(0)))
    points, inputs = np.concatenate(plain), np.concatenate(centred)

    text = Path(__file__).with_name("scenery_labels.txt").read_text()
    clusters = [line.split() for line in text.splitlines()]
    centres = np.array([centre_of(cluster[1:], photos) for cluster in clusters])
    nearest = (points @ centres.T).argmax(1)
    # A few patches place a centre only roughly.
    centres = unit(np.array([points[nearest == k].sum(0) + own for k, own in enumerate(centres)]))
    labels = np.array([cluster[0] for cluster in clusters])[(points @ centres.T).argmax(1)]

    is_clear = labels != "unclear"
    inputs, kinds = inputs[is_clear], np.array([KINDS.index(own) for own in labels[is_clear]])
    is_held_out = (np.arange(len(points)) // KEPT % 5 == 0)[is_clear]
    probe = LogisticRegression(max_iter=300).fit(inputs[~is_held_out], kinds[~is_held_out])
    score = probe.score(inputs[is_held_out], kinds[is_held_out])
    print(f"agrees with the clusters on {score:.0%} of the patches of held-out photos")
    probe.fit(inputs, kinds)
    np.savetxt("probe.txt", np.c_[probe.coef_, probe.intercept_], fmt="%.2f")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    paths = sorted(Path(sys.argv[1]).resolve().iterdir())
    enter("fit-scenery")
    dino = Dinov2Model.from_pretrained("facebook/dinov2-small").eval()
    fit({path.stem.split("_")[0]: features(dino, path) for path in paths})
