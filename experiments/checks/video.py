"""Flicker, drift, time and memory on clips, beside ffmpeg's filters. Needs ffmpeg."""

import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from _shared import LAUNCHER, PHOTOS, Array, call, enter, frbary, read
from PIL import Image
from skimage.color import deltaE_ciede2000, rgb2lab

FRAMES, WIDTH, HEIGHT = 96, 320, 180


def ffmpeg(*words: object) -> bytes:
    return call("ffmpeg", "-v", "error", "-y", *words).stdout


def pan(photo: Path) -> Array:
    """A camera that moves and zooms in over a photo."""
    image = Image.fromarray(read(photo, 3))
    frames = []
    for along in np.linspace(0, 1, FRAMES):
        width = image.width * (0.7 - 0.1 * along)
        left, top = 0.3 * along * image.width, (0.2 + 0.1 * along) * image.height
        box = (left, top, left + width, top + width * HEIGHT / WIDTH)
        frames.append(np.asarray(image.resize((WIDTH, HEIGHT), box=box)))
    return np.stack(frames)


def exposed(frames: Array, stops: Array) -> Array:
    """Each frame with so many stops more light in each channel."""
    levels = frames * 2 ** (stops[:, None, None, :] / 2.2)
    result: Array = np.clip(levels, 0, 255).round().astype(np.uint8)
    return result


def accuracy() -> None:
    rng = np.random.default_rng(0)
    pans = [pan(photo) for photo in PHOTOS]
    along = np.linspace(0, 1, FRAMES)
    flicker = rng.normal(0, 0.2, (FRAMES, 1)) + rng.normal(0, 0.06, (FRAMES, 3))
    cut = np.concatenate([own[:48] for own in pans])
    fade = (pans[0] * np.clip(3 - 3 * along, 0, 1)[:, None, None, None]).round().astype(np.uint8)
    cases = {
        "flicker": [(exposed(own, flicker), own) for own in pans],
        "drift": [(exposed(own, np.outer(along, [0.1, -0.3, -0.5])), own) for own in pans],
        "a cut": [(cut, cut)],
        "a fade": [(fade, fade)],
    }
    lossless = ("-c:v", "ffv1", "-pix_fmt", "gbrp")

    def filtered(name: str) -> object:
        return ffmpeg("-i", "in.mkv", "-vf", name, *lossless, "out.mkv")

    stabilise = partial(frbary, "stabilise", "in.mkv", "-o", "out.mkv")
    ways: dict[str, Callable[[], object]] = {
        "doing nothing": partial(filtered, "null"),
        "stabilise": stabilise,
        "stabilise --lock first": partial(stabilise, "--lock", "first"),
        "deflicker": partial(filtered, "format=yuv444p,deflicker"),
        "tmidequalizer": partial(filtered, "tmidequalizer"),
    }
    raw = ("-f", "rawvideo", "-pix_fmt", "rgb24")
    for case, pairs in cases.items():
        errors: dict[str, list[Array]] = {name: [] for name in ways}
        for given, wanted in pairs:
            Path("raw").write_bytes(given.tobytes())
            ffmpeg(*raw, "-s", f"{WIDTH}x{HEIGHT}", "-i", "raw", *lossless, "in.mkv")
            for name, way in ways.items():
                way()
                found = np.frombuffer(ffmpeg("-i", "out.mkv", *raw, "-"), np.uint8)
                pair = (found.reshape(wanted.shape), wanted)
                gaps = deltaE_ciede2000(*(rgb2lab(own[:, ::5, ::5]) for own in pair))
                errors[name].append(gaps.mean((1, 2)))
        for name, own in errors.items():
            print(f"{case}, {name}: mean {np.mean(own):.2f}, worst {np.max(own):.2f}", flush=True)


def measure(name: str, *words: object) -> None:
    began = time.perf_counter()
    peak = int(call(sys.executable, "-c", LAUNCHER, *words).stdout)
    print(f"{name}: {time.perf_counter() - began:.1f} s, {peak / 1024:.0f} MB", flush=True)


def cost() -> None:
    """Two seconds of 1080p, and twenty. Memory is that of the largest process."""
    moving = "scale=2600:-2,loop=49:1,crop=1920:1080:8*n:300,noise=alls=4:allf=t,format=yuv420p"
    ffmpeg("-i", PHOTOS[0], "-vf", moving, "-frames:v", 50, "short.mp4")
    ffmpeg("-stream_loop", 9, "-i", "short.mp4", "-c", "copy", "long.mp4")
    frbary("transfer", PHOTOS[0], "--to", PHOTOS[1], "-o", "still.jpg", "--lut", "look.cube")

    ours = (os.environ["FRBARY"], "--quiet")
    jobs = {
        "transfer with a table": ("transfer", "--to", "look.cube"),
        "transfer to a photo": ("transfer", "--to", PHOTOS[1]),
        "stabilise --lock first": ("stabilise", "--lock", "first"),
    }
    for name, job in jobs.items():
        measure(name, *ours, *job, "short.mp4", "-o", "out.mp4")
    for name in ("lut3d=look.cube", "deflicker", "tmidequalizer"):
        options = ("-vf", f"{name},format=yuv420p", "-crf", 18)
        measure(name, "ffmpeg", "-y", "-i", "short.mp4", *options, "out.mp4")
    # x264 fills its look-ahead only in the longer clip, so these use an encoder without one.
    for clip in ("short.mp4", "long.mp4"):
        words = (*jobs["stabilise --lock first"], clip, "--codec", "mjpeg", "-o", "out.mkv")
        measure(f"stabilise {clip} as MJPEG", *ours, *words)


if __name__ == "__main__":
    enter("video")
    accuracy()
    cost()
