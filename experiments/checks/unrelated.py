"""Looks from photos that share no content: spoiled crops, and portraits. Takes a FOLDER of JPEGs.

In the folder, `skin.json` lists spots of bare skin under each portrait's stem, as [x, y] in
percent.
"""

import json
import sys
from pathlib import Path

import numpy as np
from _shared import Array, enter, read, transfer, write
from color_matcher import ColorMatcher
from PIL import Image, ImageEnhance, ImageOps
from skimage.color import hsv2rgb, rgb2hsv, rgb2lab

SIDE = 800
TARGETS_EACH = 3


def shrunk(path: Path) -> Array:
    return np.asarray(ImageOps.contain(Image.open(path).convert("RGB"), (SIDE, SIDE)))


def results(source: Array, target: Array) -> dict[str, Array]:
    """What each way makes of the pair, in CIELAB."""
    write("source.png", source)
    write("target.png", target)
    ways = {
        "doing nothing": read("source.png"),
        "--natural": transfer("--natural"),
        "--by-subject": transfer("--by-subject"),
        "default": transfer(),
    }
    for method in ("mkl", "hm-mkl-hm"):
        ways[method] = ColorMatcher().transfer(read("source.png"), target, method)
    return {way: rgb2lab(np.clip(pixels, 0, 255) / 255) for way, pixels in ways.items()}


def mistreated(pixels: Array, rng: np.random.Generator) -> Array:
    """With brightness, contrast and saturation 10 to 40% off, and hues 4 to 18 degrees off."""
    signs = rng.choice([-1, 1], 4)
    brightness, contrast, saturation = 1 + signs[:3] * rng.uniform(0.1, 0.4, 3)
    image = ImageEnhance.Brightness(Image.fromarray(pixels)).enhance(brightness)
    image = ImageEnhance.Color(ImageEnhance.Contrast(image).enhance(contrast)).enhance(saturation)
    turned = rgb2hsv(np.asarray(image))
    turned[..., 0] = (turned[..., 0] + signs[3] * rng.uniform(4, 18) / 360) % 1
    return np.asarray(255 * hsv2rgb(turned))


def crops(photos: list[Path]) -> None:
    """Half of each photo is spoiled, and should be restored from the other half."""
    rng = np.random.default_rng(0)
    errors: dict[str, list[float]] = {}
    for number, path in enumerate(photos):
        halves = np.array_split(shrunk(path), 2, axis=1)
        wanted, target = halves[number % 2], halves[1 - number % 2]
        for way, result in results(mistreated(wanted, rng), target).items():
            error = np.linalg.norm(result - rgb2lab(wanted), axis=2).mean()
            errors.setdefault(way, []).append(float(error))
    untouched = np.array(errors["doing nothing"])
    for way, own in errors.items():
        print(
            f"crops, {way}: error {np.mean(own):.1f}, {np.mean(own) / untouched.mean():.2f} of "
            f"doing nothing; worse on {np.sum(own > untouched)} of {len(own)}",
            flush=True,
        )


def skin(lab: Array, spots: Array) -> tuple[float, complex]:
    """Its mean lightness, and its mean a and b as a complex number."""
    places = (spots[:, ::-1] / 100 * lab.shape[:2]).astype(int)
    patches = [lab[max(y - 4, 0) : y + 5, max(x - 4, 0) : x + 5].mean((0, 1)) for y, x in places]
    lightness, a, b = np.mean(patches, axis=0)
    return lightness, complex(a, b)


def people(photos: list[Path], spots: dict[str, list[list[float]]]) -> None:
    """Each portrait is matched to other photos, and should keep its skin."""
    rng = np.random.default_rng(0)
    portraits = [path for path in photos if path.stem in spots]
    changes: dict[str, list[tuple[float, float, float]]] = {}
    for path in portraits:
        source, places = shrunk(path), np.array(spots[path.stem])
        lightness, tint = skin(rgb2lab(source), places)
        for among in (portraits, photos):
            others = [other for other in among if other != path]
            for other in rng.permutation(len(others))[:TARGETS_EACH]:
                for way, result in results(source, shrunk(others[other])).items():
                    lit, tinted = skin(result, places)
                    turn = abs(float(np.angle(tinted / tint, deg=True)))
                    change = turn, abs(tinted / tint), abs(lit - lightness)
                    changes.setdefault(way, []).append(change)
    for way, own in changes.items():
        turns, chromas, lifts = np.transpose(own)
        print(
            f"people, {way}, worst of {len(own)}: hue turns by {turns.max():.0f} degrees, "
            f"{chromas.min():.0%} of the chroma is left, lightness moves by {lifts.max():.0f}"
        )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    folder = Path(sys.argv[1]).resolve()
    enter("unrelated")
    paths = sorted(folder.glob("*.jpg"))
    crops(paths)
    people(paths, json.loads((folder / "skin.json").read_text()))
