"""Natural matching beside color-matcher and G'MIC, an album of 200, and the manual's picture."""

import os
import subprocess
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from _shared import PHOTOS, Array, call, enter, frbary, overlapping_views, read, transfer, write
from color_matcher import ColorMatcher
from PIL import Image, ImageDraw
from skimage.color import deltaE_ciede2000, rgb2lab


def grade(image: Array, seed: int) -> Array:
    """A random white balance, exposure, contrast and saturation."""
    rng = np.random.default_rng(seed)
    gains = np.exp(rng.normal(0, 0.08, 3) + rng.normal(0, 0.1))
    levels = np.clip(image / 255 * gains, 0, 1) ** rng.uniform(0.75, 1.3)
    grey = levels.mean(2, keepdims=True)
    graded: Array = 255 * np.clip(grey + rng.uniform(0.7, 1.25) * (levels - grey), 0, 1)
    return graded


def matcher(method: str) -> Array:
    result: Array = ColorMatcher().transfer(read("source.png"), read("target.png"), method)
    return np.clip(result, 0, 255)


def gmic(command: str) -> Array:
    words = f"source.png target.png +{command}[0] [1] keep[-1] cut 0,255 round output result.png"
    call("gmic", *words.split())
    return read("result.png")


def compare() -> None:
    photos = [read(photo, 4) for photo in PHOTOS]
    pairs = {"unrelated": [(photos[0], photos[1]), (photos[1], photos[0])]}
    for share in (0.4, 0.7):
        pairs[f"sharing {share:.0%}"] = [overlapping_views(photo, share) for photo in photos]
    ways: dict[str, Callable[[], Array]] = {
        "doing nothing": partial(read, "source.png"),
        "--natural": partial(transfer, "--natural"),
        "default": transfer,
        "color-matcher MKL": partial(matcher, "mkl"),
        "color-matcher HM-MKL-HM": partial(matcher, "hm-mkl-hm"),
        "G'MIC transfer_pca": partial(gmic, "transfer_pca"),
        "G'MIC transfer_histogram": partial(gmic, "transfer_histogram"),
    }
    for case, views in pairs.items():
        errors = []
        for seed, (source, other) in enumerate(2 * views):
            write("source.png", source)
            write("target.png", grade(other, seed))
            wanted = rgb2lab(grade(source, seed)[::3, ::3] / 255)
            results = (rgb2lab(way()[::3, ::3] / 255) for way in ways.values())
            errors.append([deltaE_ciede2000(result, wanted).mean() for result in results])
        for name, error in zip(ways, np.mean(errors, 0), strict=True):
            print(f"{case}, {name}: {error:.2f}", flush=True)


def album() -> None:
    photos = [read(photo, 2) for photo in PHOTOS]
    rng = np.random.default_rng(0)
    for index in range(200):
        photo = photos[index % 2]
        top, left = rng.integers(np.subtract(photo.shape[:2], (600, 800)))
        write(f"view{index}.jpg", grade(photo[top : top + 600, left : left + 800], index))
    for count in (50, 200):
        views = [f"view{index}.jpg" for index in range(count)]
        began = time.perf_counter()
        child = subprocess.Popen(
            [os.environ["FRBARY"], "--quiet", "average", "--natural", "-o", "album", *views]
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
        print(f"{count} photos: {seconds:.0f} s, {usage.ru_maxrss / 1024:.0f} MB, status {status}")


def picture() -> None:
    """The README's picture: four overlapping crops with their own casts, side by side."""
    photo = read(PHOTOS[0], 2)
    height, width, _ = photo.shape
    band = photo[round(0.14 * height) : round(0.14 * height) + width // 4]
    lights = [(0.8, 0.88, 1.04), (1.12, 1.02, 0.82), (0.72, 0.76, 0.74), (1.14, 1.06, 1.12)]
    quarters = [(n * width // 4, (n + 1) * width // 4) for n in range(4)]
    # Each shot overlaps its neighbours, and its own quarter is shown.
    lefts = [max(0, left - width // 8) for left, _ in quarters]
    for n, light in enumerate(lights):
        write(f"shot{n}.png", band[:, lefts[n] : quarters[n][1] + width // 8] * light)
    frbary("average", *(f"shot{n}.png" for n in range(4)), "--natural", "-o", "matched")

    def joined(folder: str) -> Array:
        shots = [read(f"{folder}/shot{n}.png") for n in range(4)]
        parts = zip(shots, quarters, lefts, strict=True)
        return np.hstack([shot[:, a - left : b - left] for shot, (a, b), left in parts])

    sheet = Image.new("RGB", (1200, 606), "white")
    for top, title, folder in [(0, "before", "."), (306, "after", "matched")]:
        sheet.paste(Image.fromarray(joined(folder)).resize((1200, 300)), (0, top))
        ImageDraw.Draw(sheet).text((14, top + 258), title, "white", font_size=28)
    sheet.save("before-after.jpg", quality=88)


if __name__ == "__main__":
    enter("grading")
    album()
    compare()
    picture()
