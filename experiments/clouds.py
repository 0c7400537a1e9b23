"""The paper's experiments on point clouds, Gaussians and palettes, and ours on dimension."""
import numpy as np
import tool
import truth
from PIL import Image
from scipy import stats


def gaussian_clouds(dim: int) -> tuple[list[np.ndarray], np.ndarray, list[np.ndarray]]:
    """The paper's sizes: four clouds of 10,000 in 2D, three of 3,000 in 3D."""
    rng, (inputs, count) = np.random.default_rng(dim), {2: (4, 10_000), 3: (3, 3000)}[dim]
    means, covariances = rng.uniform(-3, 3, (inputs, dim)), [truth.random_covariance(rng, dim) for _ in range(inputs)]
    return [rng.multivariate_normal(m, c, count) for m, c in zip(means, covariances)], means, covariances


def gaussians() -> None:
    """2D and 3D Gaussian clouds, against the closed form."""
    figure, axes = tool.panels(2, 2, 4)
    for dim in (2, 3):
        points, means, covariances = gaussian_clouds(dim)
        targets = {
            "the population": (means.mean(0), truth.bures_descent(covariances)[-1]),
            "the clouds' own moments": (np.mean([p.mean(0) for p in points], 0), truth.bures_descent([np.cov(p.T) for p in points])[-1]),
        }
        floors = [np.linalg.norm(a - b) for a, b in zip(*targets.values())]
        print(f"{dim}D, the clouds' own moments against the population: mean {floors[0]:.1e}, covariance {floors[1]:.3f}")
        exact = np.random.default_rng(0).multivariate_normal(*targets["the population"], 2000)
        for method in ("grid", "neural"):
            trained = tool.train(f"gaussians/{dim}d-{method}", [{"array": p} for p in points], method=method)
            samples = trained.sample(1_000_000)
            for name, (mean, covariance) in targets.items():
                errors = np.linalg.norm(samples.mean(0) - mean), np.linalg.norm(np.cov(samples.T) - covariance)
                print(f"{dim}D {method}, {trained.seconds:.1f} s, against {name}: mean {errors[0]:.1e}, covariance {errors[1]:.3f}")
            panel = axes.pop(0)
            panel.scatter(*exact.T[:2], s=2, label="true")
            panel.scatter(*samples[:2000].T[:2], s=2, label=method)
            panel.legend(title=f"{dim}D")
    tool.save(figure, "gaussians")


def convergence() -> None:
    """The optimality gap by step from a uniform start, with the paper's schedules."""
    figure, axes = tool.panels(1, 2, 4.5)
    for panel, (dim, step, decay, steps) in zip(axes, [(2, 0.1, 0.3, 125), (3, 0.2, 0.2, 100)]):
        points = gaussian_clouds(dim)[0]
        means, covariances = np.array([p.mean(0) for p in points]), [np.cov(p.T) for p in points]
        centre = truth.bures_descent(covariances)[-1]
        optimum = (means.var(0).sum() + np.mean([truth.bures(centre, c) ** 2 for c in covariances])) / 2
        plain = {"step": step, "step_decay": decay, "raw_step": True, "momentum": 0, "cooldown": 0}
        for name, schedule in (("the paper's", plain), ("default", {})):
            solver = {"start": "uniform", "iterations": steps, "stop_early": False, **schedule}
            history = tool.train(f"convergence/{dim}d", [{"array": p} for p in points], solver, method="grid").metrics["history"]
            gaps = np.abs([entry["objective"] - optimum for entry in history])
            panel.loglog(np.arange(1, steps + 1), gaps, label=f"{name} steps")
            print(f"{dim}D, {name} steps: gap {gaps[0]:.2g} at first, {gaps[-1]:.2g} after {steps}")
        panel.loglog([1, steps], [gaps[0], gaps[0] / steps**0.5], "k--", label="1 / sqrt(T)")
        panel.set(title=f"{dim}D", xlabel="step", ylabel="objective gap")
        panel.legend()
    tool.save(figure, "convergence")


def swiss_problem() -> tuple[list[tool.Table], np.ndarray]:
    rng = np.random.default_rng(0)
    points, centre = truth.stretched_copies(lambda count: truth.swiss_roll(rng, count), rng, 10_000)
    return [{"array": p} for p in points], centre


def swiss() -> None:
    """Four Swiss rolls of 10,000 points."""
    inputs, centre = swiss_problem()
    figure, axes = tool.panels(1, 4)
    for keys in inputs:
        axes[0].scatter(*keys["array"][:1500].T, s=1)
    tool.show_masses(axes[1], np.histogram2d(*centre.T, bins=128)[0], "true barycenter")
    for panel, method in zip(axes[2:], ("grid", "neural")):
        trained = tool.train(f"swiss/{method}", inputs, method=method)
        samples = trained.sample()
        print(f"{method}: {trained.seconds:.1f} s, sliced W2 {truth.sliced(samples, centre):.4f}, W2 {truth.w2(samples, centre):.3f}")
        tool.show_masses(panel, trained.masses(128), method)
    tool.save(figure, "swiss")


def gaussians_50d() -> None:
    """100 Gaussians in 50 dimensions, against Bures-Wasserstein gradient descent."""
    rng = np.random.default_rng(0)
    covariances = [truth.random_covariance(rng, 50) for _ in range(100)]
    inputs = [{"mean": [0.0] * 50, "covariance": c.tolist()} for c in covariances]
    path = truth.bures_descent(covariances, 30)

    def error(trained: tool.Trained) -> float:
        return truth.bures(np.array(trained.describe()["covariance"]), path[-1])

    trained = tool.train("gaussians-50d", inputs, method="gaussian")
    print(f"{trained.seconds:.1f} s, {trained.metrics['iterations']} steps, Bures distance to the fixed point {error(trained):.1e}")
    counts = [1, 2, 4, 6, 9, 12, 16, 20]
    errors = [error(tool.train("gaussians-50d", inputs, {"start": "uniform", "iterations": count, "stop_early": False}, method="gaussian")) for count in counts]
    figure, (panel,) = tool.panels(1, 1, 4.5)
    panel.semilogy(counts, errors, "o-", label="mirror descent")
    panel.semilogy([truth.bures(iterate, path[-1]) for iterate in path[:21]], label="Bures-Wasserstein descent")
    panel.set(xlabel="step", ylabel="Bures distance to the barycenter")
    panel.legend()
    tool.save(figure, "gaussians-50d")


def palette_problem() -> tuple[list[tool.Table], np.ndarray]:
    return [{"path": photo} for photo in tool.PHOTOS], truth.midpoint(*[truth.colours(photo, 200_000) for photo in tool.PHOTOS])


def palette() -> None:
    """Two photos' palettes on a 50^3 grid and as a network, with the recoloured photos."""
    centre = palette_problem()[1]
    figure, axes = tool.panels(2, 3, 4)
    columns = {"original": tool.PHOTOS}
    for method in ("grid", "neural"):
        out = tool.folder(f"palette-{method}")
        trained = tool.Trained(out, tool.run("average", *tool.PHOTOS, "-o", out, "--method", method))
        samples = trained.sample()
        print(f"{method}: {trained.seconds:.1f} s with recolouring, sliced W2 {truth.sliced(samples, centre):.4f}, W2 {truth.w2(samples, centre):.3f}")
        columns[method] = [out / photo.name for photo in tool.PHOTOS]
    for column, (title, photos) in enumerate(columns.items()):
        for panel, photo in zip(axes[column::3], photos):
            panel.imshow(Image.open(photo).reduce(8))
            panel.set(title=title, xticks=[], yticks=[])
    tool.save(figure, "palette")


def dimensions() -> None:
    """Where the network stops being accurate: copies of one shape, and two unlike shapes."""
    rng = np.random.default_rng(0)
    figure, axes = tool.panels(2, 6, 2.4)
    for column, dim in enumerate((1, 2, 4, 8, 16, 32)):
        copies = truth.stretched_copies(lambda count: rng.uniform(-(3**0.5), 3**0.5, (count, dim)), rng, 100_000)
        # Product measures average their quantiles axis by axis.
        shapes, levels = [stats.uniform(-(3**0.5), 2 * 3**0.5), stats.expon(-1)], rng.random((100_000, dim))
        unlike = [shape.rvs((100_000, dim), random_state=rng) for shape in shapes], np.mean([shape.ppf(levels) for shape in shapes], 0)
        for panel, (name, (points, centre)) in zip(axes[column::6], {"copies": copies, "unlike": unlike}.items()):
            trained = tool.train(f"dimensions/{name}-{dim}", [{"array": p} for p in points])
            samples = trained.sample(50_000)
            found, exact = (np.atleast_2d(np.cov(x.T)) for x in (samples, centre))
            unexplained = (truth.bures(found, exact) ** 2 + np.square(samples.mean(0) - centre.mean(0)).sum()) / np.trace(exact)
            grid = np.linspace(0.001, 0.999, 500)
            marginal = np.sqrt(np.mean(np.square(np.quantile(samples, grid, axis=0) - np.quantile(centre, grid, axis=0))))
            print(f"{dim}D {name}: {trained.seconds:.0f} s, BW2-UVP {100 * unexplained:.2f}%, W2 along each axis {marginal:.3f}", flush=True)
            panel.hist([centre[:, 0], samples[:, 0]], 60, density=True, histtype="step", label=["true", "model"])
            panel.set(title=f"{dim}D, {name}", yticks=[])
    axes[0].legend()
    tool.save(figure, "dimensions")


EXPERIMENTS = [gaussians, convergence, swiss, gaussians_50d, palette, dimensions]
