"""Drives the frbary-nn binary as a user would, and saves pictures."""
import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

HERE = Path(__file__).resolve().parent
PHOTOS = [HERE / "photos/peaks.jpg", HERE / "photos/dandelions.jpg"]
Table = dict[str, Any]

# A child's peak memory starts at its parent's, so a small process does the launching.
LAUNCHER = (
    "import resource, subprocess, sys; status = subprocess.call(sys.argv[1:]);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(status)"
)


def folder(name: str) -> Path:
    path = HERE / "out" / name
    path.mkdir(parents=True, exist_ok=True)
    return path


def command(*words: object) -> list[str]:
    return [os.environ["FRBARY"], "--quiet", *map(str, words)]


def run(*words: object) -> float:
    """Runs one command and returns its seconds."""
    began = time.perf_counter()
    subprocess.run(command(*words), check=True)
    return time.perf_counter() - began


def run_measured(*words: object) -> tuple[float, float]:
    """Runs one command and returns its seconds and peak resident megabytes."""
    began = time.perf_counter()
    peak = int(subprocess.check_output([sys.executable, "-c", LAUNCHER, *command(*words)]))
    return time.perf_counter() - began, peak / 1e6 * (1 if sys.platform == "darwin" else 1024)


@dataclass
class Trained:
    directory: Path
    seconds: float

    @property
    def model(self) -> Path:
        return self.directory / "barycenter.safetensors"

    @property
    def metrics(self) -> Table:
        return json.loads((self.directory / "metrics.json").read_text())

    def describe(self) -> Table:
        return json.loads(subprocess.check_output(command("inspect", self.model, "--json")))

    def sample(self, count: int = 100_000, *flags: object) -> np.ndarray:
        run("sample", self.model, "-n", count, "-o", self.directory / "samples.npy", *flags)
        return np.load(self.directory / "samples.npy")

    def masses(self, side: int) -> np.ndarray:
        run("density", self.model, "--grid", side, "-o", self.directory / "grid.npy")
        density = np.exp(np.load(self.directory / "grid.npy"))
        return density / density.sum()


def write_config(name: str, inputs: list[Table], solver: Table | None = None, **top: object) -> Path:
    """An input's "array" is saved beside the config and becomes its path."""
    directory = folder(name)

    def lines(table: Table) -> str:
        return "".join(f"{key} = {json.dumps(value, default=str)}\n" for key, value in table.items())

    text = lines(top)
    for index, keys in enumerate(map(dict, inputs)):
        if "array" in keys:
            keys["path"] = f"input{index}.npy"
            np.save(directory / keys["path"], keys.pop("array"))
        text += "[[input]]\n" + lines(keys)
    text += f"[solver]\n{lines(solver or {})}[output]\ndir = '.'\nphotos = false\n"
    (directory / "job.toml").write_text(text)
    return directory / "job.toml"


def train(name: str, inputs: list[Table], solver: Table | None = None, backend: str = "cpu", **top: object) -> Trained:
    config = write_config(name, inputs, solver, **top)
    return Trained(config.parent, run("train", config, "--backend", backend))


def panels(rows: int, columns: int, size: float = 3.0) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(size * columns, size * rows), layout="constrained")
    return figure, list(np.ravel(figure.subplots(rows, columns)))


def show_masses(axes: Any, masses: np.ndarray, title: str = "") -> None:
    """Draws an array whose axes are x and y."""
    axes.imshow(masses.T, origin="lower", cmap="bone_r")
    axes.set(title=title, xticks=[], yticks=[])


def save(figure: Figure, name: str) -> None:
    figure.savefig(folder("") / f"{name}.png", dpi=110)
    print(f"drew experiments/out/{name}.png")
