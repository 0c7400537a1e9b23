"""The manual's two worked examples, each against its truth."""

from pathlib import Path

import numpy as np
from _shared import Array, enter, frbary

MODEL = "out/barycenter.safetensors"


def posteriors() -> None:
    """A regression with known noise, whose posterior is Gaussian in closed form."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20_000, 8)) @ (np.eye(8) + 0.3)
    y = x @ np.arange(8) + rng.normal(size=len(x))

    def posterior(rows: slice, power: int) -> tuple[Array, Array]:
        covariance = np.linalg.inv(power * x[rows].T @ x[rows] + np.eye(8) / 100)
        return covariance @ (power * x[rows].T @ y[rows]), covariance

    header = ",".join(["lp__", *(f"beta.{k}" for k in range(1, 9))])
    for part in range(4):
        draws = rng.multivariate_normal(*posterior(slice(part, None, 4), 4), 4000)
        table = np.column_stack([rng.normal(-7000, 2, 4000), draws])
        np.savetxt(f"subset{part + 1}.csv", table, delimiter=",", header=header, comments="")
    frbary("average", *(f"subset{part}.csv" for part in range(1, 5)), "-o", "out")
    frbary("sample", MODEL, "-n", 20_000, "--headings", "-o", "merged.csv")

    mean, covariance = posterior(slice(None), 1)
    deviations = np.sqrt(np.diag(covariance))
    merged = np.loadtxt("merged.csv", delimiter=",", skiprows=1)
    pooled = np.vstack(
        [np.loadtxt(f"subset{part}.csv", delimiter=",", skiprows=1)[:, 1:] for part in range(1, 5)]
    )
    for name, found in (("merged", merged), ("pooled", pooled)):
        shift = np.abs((found.mean(0) - mean) / deviations).max()
        ratios = found.std(0) / deviations
        print(f"{name}: means {shift:.2f} deviations off; {ratios.min():.2f} to {ratios.max():.2f}")


def scores() -> None:
    """Two normal groups, whose barycenter has mean 550 and deviation 75."""
    rng = np.random.default_rng(0)
    groups = {"north": rng.normal(500, 50, 5000), "south": rng.normal(600, 100, 5000)}
    rows = [f"{name},{x:.1f}" for name, values in groups.items() for x in values]
    lines = [f"{number:05},{row}" for number, row in enumerate(rows)]
    Path("scores.csv").write_text("\n".join(["id,school,score", *lines]))
    Path("new.csv").write_text("id,school,score\n007,north,450\n008,north,550\n009,south,700\n")
    frbary(
        "average", "scores.csv", "--by", "school", "--columns", "score", "--maps-only", "-o", "out"
    )
    frbary("map", "new.csv", "--to", MODEL, "--by", "school", "-o", "repaired.csv")
    print(Path("repaired.csv").read_text(), "the truth: 475, 625, 625")


if __name__ == "__main__":
    enter("worked")
    posteriors()
    scores()
