"""Removing flicker and drift from frames."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arguments import Progress, fraction, reporter, warn, whole
from ._images import Image, Pixels, mask_of


def _like(frame: Any, result: Pixels) -> Any:
    if not type(frame).__module__.startswith("PIL."):
        return result
    import PIL.Image

    return PIL.Image.fromarray(result)


def _lock(lock: Any) -> int | str | _native.Image | None:
    if lock is None or isinstance(lock, str):
        return lock
    return whole("lock", lock) if np.ndim(lock) == 0 else Image("lock", lock).native


def stabilise(
    frames: ArrayLike | Iterable[ArrayLike],
    *,
    lock: Literal["first", "ends"] | int | ArrayLike | None = None,
    window: float = 1.0,
    fps: float = 25.0,
    mask: ArrayLike | None = None,
    strength: float = 1.0,
    progress: Progress = False,
) -> Any:
    """Copies of `frames` without flicker and, with `lock`, without drift.

    Cuts, fades and slow changes of light are kept unless `lock` is given.

    Args:
        frames: An array of shape `(frames, h, w, channels)`, or a sequence of arrays or of Pillow
            images. The result is of the same kind. Each frame is an image as `transfer` takes it.
        lock: Holds each shot to its first frame, to both its ends, to the frame of this number, or
            to this picture of its scene.
        window: Changes that come and go within about so many seconds are flicker.
        fps: Frames a second.
        mask: The region that colours are judged by.
        strength: From 0, no change, to 1, the whole way.
        progress: True for a line on standard error, or a function of `(stage, done, total)`.
    """
    given: Any = frames
    is_array = hasattr(given, "shape")
    if is_array and (len(given.shape) < 3 or (len(given.shape) == 3 and given.shape[2] <= 4)):
        raise ValueError(f"frames: the shape must be (frames, h, w, channels), not {given.shape}")
    if not isinstance(given, Iterable) or isinstance(given, str | bytes):
        raise TypeError("frames: an array or a sequence of images is needed")
    each = np.asarray(given) if is_array else list(given)
    if len(each) == 0:
        raise ValueError("frames: there are none")
    tell = reporter(progress)

    def images(stage: str) -> Iterator[Image]:
        for number, frame in enumerate(each):
            image = Image(f"frames[{number}]", frame)
            # Generators often work from -1 to 1. Overshoot in a true picture is small and rare.
            if image.array.dtype.kind == "f" and np.mean(image.samples < -0.25) > 0.01:
                raise ValueError(f"frames[{number}]: it goes far below 0; scale it from 0 to 1")
            yield image
            if tell:
                tell(stage, number + 1, len(each))

    steadied = _native.Steadied(
        (image.native for image in images("watching")),
        mask_of("mask", mask),
        window,
        _lock(lock),
        fraction("strength", strength),
        fps,
    )
    warn(steadied.warnings)
    results = np.empty_like(each) if is_array else list(each)
    for number, image in enumerate(images("recolouring")):
        results[number] = _like(each[number], image.restore(steadied.apply(number, image.native)))
    return results
