"""What the checks have in common."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from PIL import Image

Array: TypeAlias = NDArray[Any]
EXPERIMENTS = Path(__file__).resolve().parent.parent
PHOTOS = [EXPERIMENTS / "photos/peaks.jpg", EXPERIMENTS / "photos/dandelions.jpg"]
# A child's peak memory starts at its parent's, so a small process does the launching.
LAUNCHER = (
    "import resource, subprocess, sys; subprocess.check_call(sys.argv[1:]);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def enter(name: str) -> None:
    """Makes this check's output folder the working one."""
    folder = EXPERIMENTS / "out" / name
    folder.mkdir(parents=True, exist_ok=True)
    os.chdir(folder)


def call(*words: object, check: bool = True) -> subprocess.CompletedProcess[bytes]:
    return subprocess.run([str(word) for word in words], capture_output=True, check=check)


def frbary(*words: object, check: bool = True) -> subprocess.CompletedProcess[bytes]:
    return call(os.environ["FRBARY"], "--quiet", *words, check=check)


def measured(*words: object) -> tuple[float, float]:
    """Runs the command. Returns its seconds, and its peak memory in megabytes."""
    began = time.perf_counter()
    said = call(sys.executable, "-c", LAUNCHER, os.environ["FRBARY"], "--quiet", *words).stdout
    return time.perf_counter() - began, int(said.split()[-1]) / 1024


def read(path: str | Path, reduce: int = 1) -> Array:
    return np.asarray(Image.open(path).convert("RGB").reduce(reduce))


def write(path: str, pixels: Array) -> None:
    Image.fromarray(np.clip(pixels, 0, 255).round().astype(np.uint8)).save(path)


def roll(rng: np.random.Generator, count: int) -> Array:
    turn = rng.uniform(1.5 * np.pi, 4.5 * np.pi, count)
    spiral: Array = turn[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])
    return rng.normal(spiral, 0.8) / 7.5


def sliced(a: Array, b: Array) -> float:
    """Sliced W2 over 200 directions."""
    directions = np.random.default_rng(1).normal(size=(200, a.shape[1]))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    levels = (np.arange(1000) + 0.5) / 1000
    first, second = (np.sort(directions @ x.T)[:, (levels * len(x)).astype(int)] for x in (a, b))
    return float(np.sqrt(np.mean((first - second) ** 2)))


def overlapping_views(photo: Array, share: float) -> tuple[Array, Array]:
    """A left and a right crop that have this share of their width in common."""
    side = round(photo.shape[1] / (2 - share))
    return photo[:, :side], photo[:, -side:]


def transfer(*flags: str) -> Array:
    """Recolours source.png to target.png."""
    frbary("transfer", "source.png", "--to", "target.png", "-o", "result.png", *flags)
    return read("result.png")
