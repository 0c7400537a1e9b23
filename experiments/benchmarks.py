"""Speed, memory, the ablation and agreement between backends."""
import sys
import time
from collections.abc import Callable
from pathlib import Path

import clouds
import numpy as np
import ot
import tool
import truth
from color_matcher import ColorMatcher
from PIL import Image

Image.MAX_IMAGE_PIXELS = None


def resized(photo: Path, megapixels: float, name: str) -> Path:
    path = tool.folder("photos") / f"{name}.jpg"
    if not path.exists():
        image = Image.open(photo)
        scale = (megapixels * 1e6 / (image.width * image.height)) ** 0.5
        image.resize((round(image.width * scale), round(image.height * scale))).save(path, quality=92)
    return path


def speed() -> None:
    """`average`, `transfer` and `sample` on a 6 and a 12 megapixel photo, beside POT and color-matcher."""
    small, large, out = resized(tool.PHOTOS[0], 6, "6mp"), resized(tool.PHOTOS[1], 12, "12mp"), tool.folder("speed")
    palettes = [truth.colours(photo, 2000) for photo in (small, large)]
    start = np.mean([truth.colours(photo, 2000, seed=1) for photo in (small, large)], 0)

    def match() -> None:
        source, reference = (np.asarray(Image.open(photo)) for photo in (small, large))
        result = ColorMatcher().transfer(src=source, ref=reference, method="hm-mkl-hm")
        Image.fromarray(np.uint8(np.clip(result, 0, 255))).save(out / "matched.jpg", quality=95)

    def copy() -> None:
        Image.open(large).load()
        Image.open(small).save(out / "copy.jpg", quality=95, subsampling=0)

    jobs: dict[str, Callable[[], object]] = {
        "average": lambda: tool.run("average", small, large, "-o", out),
        "POT's 2,000-point barycenter": lambda: ot.lp.free_support_barycenter(palettes, [ot.unif(2000)] * 2, start),
        "transfer": lambda: tool.run("transfer", small, "--to", large, "-o", out / "moved.jpg"),
        "color-matcher's HM-MKL-HM": match,
        "libjpeg-turbo's reading and writing": copy,
        "a million samples": lambda: tool.run("sample", out / "barycenter.safetensors", "-n", 1_000_000, "-o", out / "million.npy"),
    }
    for name, job in jobs.items():
        times = []
        for _ in range(3):
            began = time.perf_counter()
            job()
            times.append(time.perf_counter() - began)
        print(f"{name}: {np.median(times):.2f} s", flush=True)


def scaling() -> None:
    """Time and memory for 2, 20 and 200 photos, for 10 and 100 megapixels, and for a long stream."""
    rng, sources = np.random.default_rng(0), [Image.open(photo) for photo in tool.PHOTOS]
    crops = [tool.folder("photos") / f"crop{index}.jpg" for index in range(200)]
    for index, path in enumerate(crops):
        source = sources[index % 2]
        left, top = rng.integers(source.width - 1632), rng.integers(source.height - 1224)
        source.crop((left, top, left + 1632, top + 1224)).save(path, quality=92)
    for count in (2, 20, 200):
        seconds, peak = tool.run_measured("train", tool.write_config("scaling", [{"path": path} for path in crops[:count]]))
        print(f"training on {count} photos of 2 megapixels: {seconds:.1f} s, {peak:.0f} MB", flush=True)
    out = tool.folder("scaling")
    for size in (10, 100):
        pair = [resized(photo, size, f"{photo.stem}-{size}mp") for photo in tool.PHOTOS]
        seconds, peak = tool.run_measured("train", tool.write_config("scaling", [{"path": path} for path in pair]))
        print(f"training on 2 photos of {size} megapixels: {seconds:.1f} s, {peak:.0f} MB")
        seconds, peak = tool.run_measured("transfer", pair[0], "--to", out / "barycenter.safetensors", "-o", out / "moved.jpg")
        print(f"transfer of {size} megapixels: {seconds:.1f} s, {peak:.0f} MB", flush=True)
    for count in (100_000, 10_000_000):
        peak = tool.run_measured("sample", out / "barycenter.safetensors", "-n", count, "-o", "/dev/null", "--format", "npy")[1]
        print(f"{count} samples: {peak:.0f} MB")


def recolouring() -> None:
    """Palette error, noise and detail of the recoloured example photos, beside color-matcher."""
    centre, out = clouds.palette_problem()[1], tool.folder("recolouring")
    tool.run("average", *tool.PHOTOS, "-o", out)
    reference = np.uint8(np.round(255 * centre)).reshape(250, 400, 3)
    for photo in tool.PHOTOS:
        source = np.asarray(Image.open(photo))
        for way in (0, 1, 2, "mkl", "hm-mkl-hm"):
            if isinstance(way, int):
                tool.run("transfer", photo, "--to", out / "barycenter.safetensors", "--smoothness", way, "-o", out / "moved.png")
            else:
                matched = ColorMatcher().transfer(src=source, ref=reference, method=way)
                Image.fromarray(np.uint8(np.clip(np.round(matched), 0, 255))).save(out / "moved.png", compress_level=1)
            noise, detail = truth.noise_and_detail(source, np.asarray(Image.open(out / "moved.png")))
            error = truth.sliced(truth.colours(out / "moved.png", 100_000), centre)
            name = f"smoothness {way}" if isinstance(way, int) else way
            print(f"{photo.stem}, {name}: sliced W2 {error:.4f}, noise {noise:.2f}, detail {detail:.3f}", flush=True)


def ablation() -> None:
    """The presets, and the default with one part changed at a time."""
    variants: list[tuple[str, str, tool.Table]] = [
        ("default", "default", {}),
        ("fast", "fast", {}),
        ("best", "best", {}),
        ("no mirror steps", "default", {"step": 0, "iterations": 1}),
        ("Gaussian start", "default", {"start": "gaussian"}),
        ("SOAP", "default", {"optimiser": "soap"}),
        ("no Fourier features", "default", {"frequencies": 0}),
        ("even buffer", "default", {"adaptive_buffer": False}),
        ("fresh atoms", "default", {"fresh_atoms": True}),
        ("paper", "paper", {}),
    ]
    for problem, (inputs, centre), paper_step in (("palette", clouds.palette_problem(), 3.0), ("swiss", clouds.swiss_problem(), 0.6)):
        for name, preset, solver in variants:
            rows = []
            for seed in range(1 if preset == "paper" else 2):
                trained = tool.train("ablation", inputs, {"step": paper_step} if preset == "paper" else solver, preset=preset, seed=seed)
                samples = trained.sample()
                rows.append((trained.seconds, truth.sliced(samples, centre), truth.w2(samples, centre)))
            print("{}, {}: {:.1f} s, sliced W2 {:.4f}, W2 {:.3f}".format(problem, name, *np.mean(rows, 0)), flush=True)


def backends() -> None:
    """Trains and samples on flex, ndarray and wgpu, and fails unless all agree with cpu."""
    inputs, centre = clouds.swiss_problem()
    cpu = tool.train("backends/cpu", inputs, preset="fast")
    samples = cpu.sample(20_000)
    np.save(cpu.directory / "probes.npy", centre[:2000])

    def log_density(backend: str) -> np.ndarray:
        tool.run("density", cpu.model, "--at", cpu.directory / "probes.npy", "-o", cpu.directory / "values.npy", "--backend", backend)
        return np.load(cpu.directory / "values.npy")

    agreed = True
    for backend in ("flex", "ndarray", "wgpu"):
        trained = tool.train(f"backends/{backend}", inputs, backend=backend, preset="fast")
        apart = truth.sliced(trained.sample(20_000, "--backend", backend), samples)
        finite = np.isfinite(log_density("cpu"))
        gap = np.abs(log_density(backend)[finite] - log_density("cpu")[finite]).max()
        print(f"{backend}: {trained.seconds:.1f} s against {cpu.seconds:.1f}; samples {apart:.4f} apart in sliced W2, one model's log-density {gap:.1e}")
        agreed &= bool(apart < 0.025 and gap < 5e-3)
    sys.exit(0 if agreed else "the backends disagree")


EXPERIMENTS = [speed, scaling, recolouring, ablation, backends]
