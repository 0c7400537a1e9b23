"""How soon the page's previews come, and how near they are to what is saved."""

import io
import json
import os
import subprocess
import time
from statistics import median
from typing import Any
from urllib.request import Request, urlopen

import numpy as np
from _shared import EXPERIMENTS
from PIL import Image
from skimage.color import deltaE_ciede2000, rgb2lab

NAMES = ("peaks.jpg", "meadow.jpg", "stream.jpg", "sunset.jpg")
PHOTOS = [1, 2, 3, 4]
WEIGHTS = ([50, 50, 50, 50], [50, 90, 50, 50], [10, 90, 50, 0], [30, 20, 10, 100], [20, 80, 10, 10])
# Pictures are compared at this width.
WIDTH = 256

Json = dict[str, Any]


def fetch(url: str) -> bytes:
    content: bytes = urlopen(url).read()
    return content


def lines(url: str, choice: Json) -> Any:
    request = Request(url, json.dumps(choice).encode(), {"content-type": "application/json"})
    return map(json.loads, urlopen(request))


def preview(page: str, choice: Json) -> tuple[float, bytes]:
    """The first photo's picture for the screen, and the seconds until it came."""
    began = time.perf_counter()
    for line in lines(page + "preview", choice):
        if line["kind"] == "preview" and line["photo"] == PHOTOS[0]:
            picture = fetch(f"{page}photos/{line['photo']}/{line['id']}/after/screen")
            seconds = time.perf_counter() - began
    return seconds, picture


def saved(page: str, choice: Json) -> bytes:
    (line,) = (line for line in lines(page + "save", choice) if line["kind"] == "saved")
    (file,) = (file for file in line["files"] if file["name"] == NAMES[0])
    return fetch(f"{page}saved/{file['id']}")


def difference(first: bytes, second: bytes) -> float:
    images = [Image.open(io.BytesIO(jpeg)) for jpeg in (first, second)]
    size = (WIDTH, WIDTH * images[0].height // images[0].width)
    labs = [rgb2lab(np.asarray(image.resize(size, Image.Resampling.BOX))) for image in images]
    return float(deltaE_ciede2000(*labs).mean())


def measure(page: str, name: str, choices: list[Json]) -> None:
    results = [preview(page, choice) for choice in choices]
    first, *later = (seconds for seconds, _ in results)
    gap = max(
        difference(picture, saved(page, choice))
        for (_, picture), choice in zip(results, choices, strict=True)
    )
    print(f"{name:22} first {first:.2f} s, then {median(later):.2f} s; CIEDE2000 up to {gap:.2f}")


if __name__ == "__main__":
    command = [os.environ["FRBARY"], "open", "--quiet", "--no-browser", *NAMES]
    with subprocess.Popen(command, cwd=EXPERIMENTS / "photos", stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout
            address = server.stdout.readline().decode().strip()
            for photo in PHOTOS:
                fetch(f"{address}photos/{photo}")
            for mode in ("palette", "natural", "by-subject"):
                usual = {"mode": mode, "photos": PHOTOS, "weights": [], "strength": 1}
                targets = [
                    {**usual, "target": target, "photos": [own for own in PHOTOS if own != target]}
                    for target in PHOTOS[1:]
                ]
                measure(address, f"{mode}, target", targets)
                measure(address, f"{mode}, weights", [{**usual, "weights": w} for w in WEIGHTS])
        finally:
            server.terminate()
