"""Wasserstein barycenters as densities to sample, evaluate and map to, and colour transfer.

>>> import frbary_nn as fb
>>> model = fb.barycenter([fb.Gaussian(0, 1), fb.Gaussian(4, 9)], method="gaussian")
>>> round(float(model.sample(10_000).std()), 1)
2.0
"""

from typing import TYPE_CHECKING

from ._arguments import FrbaryWarning
from ._barycenters import barycenter, barycenters, distance
from ._frames import stabilise
from ._measures import Gaussian, Histogram, Weighted
from ._model import Model, load
from ._native import __version__
from ._photos import Look, average, transfer
from ._transport import Transport, transport

if TYPE_CHECKING:
    from ._aligner import GroupAligner
    from ._tangent import TangentSpace

stabilize = stabilise

__all__ = [
    "FrbaryWarning",
    "Gaussian",
    "GroupAligner",
    "Histogram",
    "Look",
    "Model",
    "TangentSpace",
    "Transport",
    "Weighted",
    "__version__",
    "average",
    "barycenter",
    "barycenters",
    "distance",
    "load",
    "stabilise",
    "stabilize",
    "transfer",
    "transport",
]


def __getattr__(name: str) -> type:
    # These import scikit-learn if it is there, which takes a second.
    if name == "GroupAligner":
        from ._aligner import GroupAligner

        return GroupAligner
    if name == "TangentSpace":
        from ._tangent import TangentSpace

        return TangentSpace
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
