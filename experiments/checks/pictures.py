"""The README's picture, and the manual's picture of the three modes."""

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


def modes(name: str, target: str) -> dict[str, Array]:
    pictures = {"Photo": read(PHOTOS / name), "Target": read(PHOTOS / target)}
    for flags in ([], ["--natural"], ["--by-subject"]):
        frbary("transfer", PHOTOS / name, "--to", PHOTOS / target, "-o", "mode.png", *flags)
        pictures["".join(flags) or "default"] = read("mode.png")
    return pictures


def draw(path: str, rows: list[dict[str, Array]], height: float) -> None:
    """Each row's pictures are cut to the proportions of its first."""
    shapes = [next(iter(pictures.values())).shape for pictures in rows]
    tall = [shape[0] / shape[1] for shape in shapes]
    figure, panels = plt.subplots(
        len(rows), len(rows[0]), figsize=(13, height), layout="constrained", height_ratios=tall
    )
    for row, pictures, ratio in zip(panels, rows, tall, strict=True):
        for panel, (title, picture) in zip(row, pictures.items(), strict=True):
            width = min(picture.shape[1], round(picture.shape[0] / ratio))
            left = (picture.shape[1] - width) // 2
            panel.imshow(picture[:, left : left + width], cmap="Blues", extent=(0, 1, 0, ratio))
            panel.set(title=title, xticks=[], yticks=[])
    figure.savefig(path, dpi=110, pil_kwargs={"quality": 86})


if __name__ == "__main__":
    enter("pictures")
    draw("method.jpg", [palettes(), subjects(), densities()], 7.4)
    pairs = ("astronaut.jpg", "stream.jpg"), ("peaks.jpg", "sunset.jpg")
    draw("modes.jpg", [modes(*pair) for pair in pairs], 4.9)
