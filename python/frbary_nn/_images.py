"""Arrays as the library's images, and back."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arguments import blame

Pixels: TypeAlias = NDArray[Any]
Images: TypeAlias = ArrayLike | Sequence[ArrayLike]
# Pillow's images whose arrays would pass for grey, RGB or RGBA.
_OTHER_MODES = ("P", "PA", "CMYK", "YCbCr", "LAB", "HSV")


class Image:
    """An array, the library's photo of it, and the way back."""

    def __init__(self, name: str, image: ArrayLike, include_borders: bool = True) -> None:
        with blame(name):
            if (mode := getattr(image, "mode", None)) in _OTHER_MODES:
                raise ValueError(f"its mode {mode} does not hold RGB; use its convert('RGB')")
            self.array = array = np.asarray(image)
            channels = array.shape[2] if array.ndim == 3 else 1
            if array.ndim not in (2, 3) or not 1 <= channels <= 4:
                raise ValueError(f"the shape must be (h, w) or (h, w, 1 to 4), not {array.shape}")
            depth = f"u{array.itemsize}" if array.dtype.kind == "u" else array.dtype.kind
            if depth not in ("u1", "u2", "f"):
                raise TypeError(f"the type must be uint8, uint16 or float, not {array.dtype}")
            self.samples = np.require(array, depth, ["C", "A"]).ravel()
            self.native = _native.Image(self.samples, (*array.shape[:2], channels), include_borders)

    def restore(self, samples: Pixels) -> Pixels:
        """The result in the array's own shape and type. What did not change keeps every bit."""
        result: Pixels = samples.reshape(self.array.shape).astype(self.array.dtype, copy=False)
        if self.array.itemsize > 4:
            np.copyto(result, self.array, where=(samples == self.samples).reshape(result.shape))
        return result


def images_of(name: str, images: Images, include_borders: bool) -> dict[str, Image]:
    """One image or a list of them, by the names that errors use."""
    # Nested lists of numbers are one image.
    if isinstance(images, list | tuple) and all(
        hasattr(own, "__array_interface__") or hasattr(own, "__array__") for own in images
    ):
        named: dict[str, Any] = {f"{name}[{n}]": own for n, own in enumerate(images)}
    else:
        named = {name: images}
    if not named:
        raise ValueError(f"{name}: there are no images")
    return {key: Image(key, own, include_borders) for key, own in named.items()}


def mask_of(name: str, mask: ArrayLike | None) -> _native.Image | None:
    """A mask as the library's image."""
    if mask is None:
        return None
    array = np.asarray(mask)
    # Read as levels, ones of a wide integer type would select next to nothing.
    is_binary = array.dtype.kind in "biu" and bool(np.isin(array, (0, 1)).all())
    return Image(name, array.astype(np.float32) if is_binary else array).native


def regions_of(name: str, regions: ArrayLike) -> _native.Regions:
    """An array of whole numbers as the library's labels."""
    array = np.asarray(regions)
    if array.dtype.kind not in "biu":
        raise TypeError(f"{name}: whole numbers are needed, not {array.dtype}")
    if array.ndim != 2:
        raise ValueError(f"{name}: the shape must be (h, w), not {array.shape}")
    return _native.Regions(np.require(array, np.int64, ["C", "A"]), name)
