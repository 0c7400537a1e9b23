"""Colour transfer on arrays."""

from collections.abc import Sequence
from os import PathLike, fsdecode
from typing import Any, Literal, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arguments import (
    Backend,
    Method,
    Preset,
    Progress,
    Space,
    blame,
    config,
    is_flex,
    one_each,
    reporter,
    shares,
    warn,
)
from ._images import Image, Images, Pixels, images_of, mask_of, regions_of
from ._model import Model

_CONTROLS = {"strength": 1.0, "smoothness": 1.0, "keep_luminance": False, "filter": True}
_Goal: TypeAlias = (
    tuple[_native.Regions, _native.Image, _native.Regions]
    | list[tuple[str, _native.Image]]
    | _native.Model
)


def _recolour(
    natural: bool,
    controls: dict[str, Any],
    by_subject: bool = False,
    subject_weights: str | PathLike[str] | None = None,
) -> dict[str, Any]:
    """The config's `[recolour]` table."""
    if natural and by_subject:
        raise ValueError("by_subject: a natural match grades the whole image, so choose one")
    table: dict[str, Any] = {"natural": bool(natural), "by_subject": bool(by_subject)}
    if subject_weights is not None:
        with blame("subject_weights"):
            if not by_subject:
                raise ValueError("they are used only with by_subject=True")
            table["subject_weights"] = fsdecode(subject_weights)
    for name, value in controls.items():
        if name not in _CONTROLS:
            raise TypeError(f"{name}: the controls are {list(_CONTROLS)}")
        with blame(name):
            table[name] = type(_CONTROLS[name])(value)
    return table


def _goal(
    target: Images | Model,
    regions: ArrayLike | None,
    target_regions: ArrayLike | None,
    target_mask: ArrayLike | None,
    by_subject: bool,
    include_borders: bool,
) -> _Goal:
    named = []
    if not isinstance(target, Model):
        images = images_of("target", target, include_borders)
        named = [(key, own.native) for key, own in images.items()]
    elif target_mask is not None:
        raise ValueError("target_mask: it needs an image as the target, not a model")
    if regions is None and target_regions is None:
        return target._native if isinstance(target, Model) else named
    if regions is None or target_regions is None:
        raise ValueError("regions: they are needed for both the image and the target")
    if by_subject:
        raise ValueError("regions: by_subject finds its own, so choose one")
    if len(named) != 1:
        raise ValueError("target_regions: they need one image as the target")
    return regions_of("regions", regions), named[0][1], regions_of("target_regions", target_regions)


class Look:
    """A colour map, fitted once and applied alike to any number of frames. It can be pickled.

    `source` is an image, or a list of images that are fitted together. The other arguments are
    those of `transfer`. By subject or by regions, the look is the nearest single table.
    """

    def __init__(
        self,
        source: ArrayLike | Sequence[ArrayLike],
        target: Images | Model,
        natural: bool = False,
        *,
        by_subject: bool = False,
        subject_weights: str | PathLike[str] | None = None,
        regions: ArrayLike | None = None,
        target_regions: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        target_mask: ArrayLike | None = None,
        include_borders: bool = False,
        space: Space = "srgb",
        seed: int = 0,
        **controls: float,
    ) -> None:
        given: Any = source if isinstance(source, list | tuple) else [source]
        frames = [Image("source", frame, include_borders) for frame in given]
        if all(frame.native.is_blank for frame in frames):
            raise ValueError("source: there is no frame that is not blank")
        recolour = _recolour(natural, controls, by_subject, subject_weights)
        keys = config(seed, space=space, recolour=recolour)
        goal = _goal(target, regions, target_regions, target_mask, by_subject, include_borders)
        counted = mask_of("mask", mask)
        sources = [(frame.native, counted) for frame in frames]
        self._native = _native.Look(sources, goal, mask_of("target_mask", target_mask), keys)
        self._missed = self._native.missed
        self._include_borders = include_borders
        warn(self._native.warnings)

    def __getstate__(self) -> tuple[bytes, bool, float | None]:
        return self._native.to_bytes(), self._include_borders, self._missed

    def __setstate__(self, state: tuple[bytes, bool] | tuple[bytes, bool, float | None]) -> None:
        self._native = _native.Look.from_bytes(state[0])
        self._include_borders = state[1]
        self._missed = state[2] if len(state) == 3 else self._native.missed

    @classmethod
    def learn(cls, before: Images, after: Images, **controls: float) -> "Look":
        """The look of an edit, from an image before and after it, or from two lists in one order.

        A pair may differ in crop, size and compression. One that does not match is refused.
        """
        old, new = images_of("before", before, True), images_of("after", after, True)
        if len(old) != len(new):
            raise ValueError(f"after: there are {len(new)} images, but before has {len(old)}")
        pairs = [
            (key, own.native, new[key].native) for own, key in zip(old.values(), new, strict=True)
        ]
        look = cls.__new__(cls)
        look._native = _native.Look.learn(pairs, config(0, recolour=_recolour(False, controls)))
        look._include_borders = False
        look._missed = look._native.missed
        warn(look._native.warnings)
        return look

    @property
    def missed(self) -> float | None:
        """How far the table misses the edits, or the one image's regions, that it stands for.

        It is in levels of 255. Noise leaves about 1.
        """
        return self._missed

    def coverage(self, image: ArrayLike) -> float | None:
        """The share of `image` whose colours a learnt look has seen edited."""
        return self._native.coverage(Image("image", image, self._include_borders).native)

    @property
    def evidence(self) -> str | None:
        """What a natural look rests on, such as "shared content" or "tones and hues"."""
        return self._native.evidence

    def apply(self, image: ArrayLike, *, change_mask: ArrayLike | None = None) -> Pixels:
        """A recoloured copy of `image`, of the same shape and type."""
        frame = Image("image", image, self._include_borders)
        changed = mask_of("change_mask", change_mask)
        return frame.restore(self._native.apply(frame.native, changed))

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the map as a `.cube` file, or as a Hald image if the name ends in `.png`."""
        self._native.save(path)


def transfer(
    image: ArrayLike,
    target: Images | Model,
    natural: bool = False,
    *,
    by_subject: bool = False,
    subject_weights: str | PathLike[str] | None = None,
    regions: ArrayLike | None = None,
    target_regions: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    change_mask: ArrayLike | None = None,
    target_mask: ArrayLike | None = None,
    include_borders: bool = False,
    space: Space = "srgb",
    seed: int = 0,
    **controls: float,
) -> Pixels:
    """A copy of `image` with the colours of `target`, of the same shape and type.

    Args:
        image: sRGB, as `(h, w)` or `(h, w, channels)`: grey, grey and alpha, RGB or RGBA. The
            type is uint8, uint16, or float with white at 1. Grey stays grey.
        target: Another image, a list of images with one look, or a model of colours.
        natural: Matches the grade, so that skin and objects keep their own colours. Otherwise
            the image takes the target's whole palette.
        by_subject: Matches the grade, and then gives scenery the palette of its like, such as sky
            to sky. The first use fetches a network of 88 MB.
        subject_weights: That network's file, in place of fetching it.
        regions: A whole number for each pixel, as `(h, w)` in the image's proportions. Each region
            is matched to the one of `target_regions` that has its number.
        target_regions: The same for the target.
        mask: Which pixels count. A mask is boolean or an image, in the image's proportions.
        change_mask: Which pixels change.
        target_mask: Which of the target's pixels count.
        include_borders: Treats letterbox bars, plain borders and blank frames as picture.
        space: Where colours are compared. A model has its own.
        seed: Of a model's samples.
        **controls: `strength` (0 to 2), `smoothness` (0 to 4), `keep_luminance` and `filter`.
    """
    frame = Image("image", image, include_borders)
    recolour = _recolour(natural, controls, by_subject, subject_weights)
    goal = _goal(target, regions, target_regions, target_mask, by_subject, include_borders)
    given = {"mask": mask, "change_mask": change_mask, "target_mask": target_mask}
    masks = tuple(mask_of(name, own) for name, own in given.items())
    keys = config(seed, space=space, recolour=recolour)
    samples, messages = _native.transfer(frame.native, goal, masks, keys)
    warn(messages)
    return frame.restore(samples)


@overload
def average(
    images: Sequence[ArrayLike],
    natural: bool = ...,
    *,
    return_model: Literal[False] = ...,
    **keys: Any,
) -> list[Pixels]: ...
@overload
def average(
    images: Sequence[ArrayLike], natural: bool = ..., *, return_model: Literal[True], **keys: Any
) -> tuple[list[Pixels], Model]: ...
def average(
    images: Sequence[ArrayLike],
    natural: bool = False,
    *,
    by_subject: bool = False,
    subject_weights: str | PathLike[str] | None = None,
    weights: ArrayLike | None = None,
    masks: Sequence[ArrayLike | None] | None = None,
    change_masks: Sequence[ArrayLike | None] | None = None,
    include_borders: bool = False,
    method: Method = "neural",
    preset: Preset = "default",
    backend: Backend = "cpu",
    space: Space = "srgb",
    seed: int = 0,
    progress: Progress = False,
    return_model: bool = False,
    **controls: Any,
) -> list[Pixels] | tuple[list[Pixels], Model]:
    """Copies of `images` that share one palette, or with `natural` one grade.

    With `by_subject` they share a grade, and a palette for each kind of scenery.
    `masks` and `change_masks` hold a mask or None for each image. With `return_model` the
    barycenter comes too, as a target for later images. The other arguments are those of
    `transfer` and `barycenter`.
    """
    if getattr(images, "ndim", 4) < 4 and np.shape(images)[-1] <= 4:  # type: ignore[arg-type]
        raise TypeError("images: a list of images is needed, such as [a, b]")
    frames = [Image(f"images[{n}]", image, include_borders) for n, image in enumerate(images)]
    if not frames:
        raise ValueError("images: there are none")
    counted, changed = (
        [mask_of(f"{name}[{n}]", mask) for n, mask in enumerate(one_each(name, given, len(frames)))]
        for name, given in (("masks", masks), ("change_masks", change_masks))
    )
    natives = [frame.native for frame in frames]
    members = list(zip(natives, shares(weights, len(frames)), counted, changed, strict=True))

    recolour = _recolour(natural, controls, by_subject, subject_weights)
    keys = config(seed, method=method, preset=preset, space=space, recolour=recolour)
    samples, model, messages = _native.average(members, keys, is_flex(backend), reporter(progress))
    warn(messages)
    results = [frame.restore(own) for frame, own in zip(frames, samples, strict=True)]
    return (results, Model(model)) if return_model else results
