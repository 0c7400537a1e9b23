"""The README's picture: palette averaging, colour by subject and a learnt density."""

import matplotlib.pyplot as plt
import numpy as np
from _shared import EXPERIMENTS, Array, enter, frbary, read

PHOTOS = EXPERIMENTS / "photos"
POINTS = 20_000
# The density's box: a low and a high for each axis.
EXTENT = (-3.0, 3.0, -2.0, 2.0)


def palettes() -> dict[str, Array]:
    names = ("meadow.jpg", "stream.jpg")
    frbary("average", *(PHOTOS / name for name in names), "-o", "palette")
    return {
        "One photo": read(PHOTOS / names[0]),
        "and another": read(PHOTOS / names[1]),
        "get one palette,": read(f"palette/{names[0]}"),
        "halfway between theirs": read(f"palette/{names[1]}"),
    }


def subjects() -> dict[str, Array]:
    photo, target = PHOTOS / "peaks.jpg", PHOTOS / "sunset.jpg"
    frbary("transfer", photo, "--to", target, "-o", "whole.jpg")
    frbary("transfer", photo, "--to", target, "--by-subject", "-o", "by-subject.jpg")
    return {
        "A photo": read(photo, 4),
        "takes another's colours": read(target),
        "as one palette,": read("whole.jpg", 4),
        "or by subject": read("by-subject.jpg", 4),
    }


def counted(points: Array) -> Array:
    counts: Array = np.histogramdd(points, (180, 120), (EXTENT[:2], EXTENT[2:]))[0]
    return counts.T[::-1]


def densities() -> dict[str, Array]:
    rng = np.random.default_rng(0)
    angle = rng.uniform(0, 2 * np.pi, POINTS)
    ring = 1.5 * np.c_[np.cos(angle), np.sin(angle)]
    eight = np.c_[2.5 * np.cos(angle), 1.2 * np.sin(2 * angle)]
    shapes = [shape + rng.normal(0, 0.08, shape.shape) for shape in (ring, eight)]
    np.save("ring.npy", shapes[0])
    np.save("eight.npy", shapes[1])
    frbary("average", "ring.npy", "eight.npy", "-o", "density")
    model, extent = "density/barycenter.safetensors", ",".join(map(str, EXTENT))
    frbary("density", model, "--grid", 400, f"--extent={extent}", "-o", "log.npy")
    frbary("sample", model, "-n", POINTS, "-o", "samples.npy")
    return {
        "One set of points": counted(shapes[0]),
        "and another": counted(shapes[1]),
        "give a learnt density,": np.exp(np.load("log.npy")).T[::-1],
        "which can be sampled": counted(np.load("samples.npy")),
    }


if __name__ == "__main__":
    enter("pictures")
    figure, panels = plt.subplots(3, 4, figsize=(13, 7.4), layout="constrained")
    for row, pictures in zip(panels, (palettes(), subjects(), densities()), strict=True):
        for panel, (title, picture) in zip(row, pictures.items(), strict=True):
            panel.imshow(picture, cmap="Blues", extent=(0, 3, 0, 2))
            panel.set(title=title, xticks=[], yticks=[])
    figure.savefig("method.jpg", dpi=110, pil_kwargs={"quality": 86})
