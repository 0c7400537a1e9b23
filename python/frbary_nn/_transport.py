"""Optimal transport between two distributions."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from . import _native
from ._arguments import Floats, blame, floats
from ._barycenters import barycenter, distance, shared_columns
from ._measures import Gaussian, Histogram, Input, Weighted, mesh
from ._model import Model
from ._tables import rows


class _Atoms(NamedTuple):
    """The points of one side, of which some may have no mass."""

    points: Floats
    masses: Floats


def _atoms(data: Input, columns: list[str]) -> _Atoms:
    if isinstance(data, Gaussian | Model):
        raise ValueError("a plan needs points or a histogram; sample it, or quantise a model")
    if isinstance(data, Histogram):
        values, edges = data._cells()
        return _Atoms(mesh([(own[:-1] + own[1:]) / 2 for own in edges]), values.ravel())
    if isinstance(data, Weighted):
        return _Atoms(rows(data.points, columns), floats(data.weights).ravel())
    points = rows(data, columns)
    return _Atoms(points, np.ones(len(points)))


def _completed(own: _Atoms, known: Floats, points: Floats, potential: Floats) -> Floats:
    """The `known` potential of the points with mass, and the largest possible one at the others."""
    values = np.empty(len(own.masses))
    values[own.masses > 0] = known
    for row in np.flatnonzero(own.masses == 0):
        values[row] = np.min(((points - own.points[row]) ** 2).sum(1) - potential)
    return values


class Transport:
    """The optimal transport from one distribution to another. Get one from `transport`.

    Attributes:
        distance: The 2-Wasserstein distance, as `frbary_nn.distance` gives it.
    """

    def __init__(self, a: Input, b: Input) -> None:
        self.distance = distance(a, b)
        self._sides = {"a": a, "b": b}

    @cached_property
    def _solved(self) -> tuple[list[_Atoms], list[tuple[int, int, float]], list[list[float]]]:
        columns = shared_columns(self._sides.values())
        sides = []
        for name, side in self._sides.items():
            with blame(name):
                sides.append(_atoms(side, columns))
        kept = [part[side.masses > 0] for side in sides for part in side]
        return sides, *_native.plan(*kept)

    @cached_property
    def plan(self) -> Floats:
        """The mass from each row or cell of `a` to each of `b`, as `ot.emd` gives it.

        Each side can have up to 10,000 with mass. A histogram's cells are points at their centres.
        """
        (a, b), flows, _ = self._solved
        sources, targets, masses = map(list, zip(*flows, strict=True))
        plan = np.zeros((len(a.masses), len(b.masses)))
        plan[np.flatnonzero(a.masses)[sources], np.flatnonzero(b.masses)[targets]] = masses
        return plan

    @cached_property
    def potentials(self) -> tuple[Floats, Floats]:
        """`u` for `a` and `v` for `b`. Each `u[i] + v[j]` is at most the squared distance between
        those points, and is just that where the plan moves mass."""
        (a, b), _, known = self._solved
        u, v = map(floats, known)
        u = _completed(a, u, b.points[b.masses > 0], v)
        return u, _completed(b, v, a.points, u)

    @cached_property
    def _model(self) -> Model:
        sides = self._sides.values()
        if all(isinstance(side, Gaussian) for side in sides):
            return barycenter(self._sides, [0, 1], method="gaussian")
        if all(isinstance(side, Histogram) and np.ndim(side.values) in (2, 3) for side in sides):
            return barycenter(self._sides, [0, 1], method="grid")
        return barycenter(self._sides, [0, 1], maps_only=True)

    def map(self, x: Any) -> Any:
        """Moves rows like those of `a`, seen or new, to `b`.

        It estimates the map between the distributions behind the two sides, as `Model.map` does.
        So it does not follow the plan's chance pairings of a sample.
        """
        return self._model.map(x, "a")


def transport(a: Input, b: Input) -> Transport:
    """The optimal transport from `a` to `b`: its `distance`, `plan`, `potentials` and `map`."""
    return Transport(a, b)
