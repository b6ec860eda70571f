"""The continuum's model as tables: how a particle evolves between branchings, and how many it gives rise to."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm

from qshower.engines.strides import STRIDE, strides_of
from qshower.errors import UsageError
from qshower.model.couplings import Model

#: The propagator over a cell is a Taylor series. With ‖A‖ × width ≤ 1/2, these terms reach double precision.
_TERMS = 20
_MAX_CELLS = 20_000


class Evolution(NamedTuple):
    """The model on cells of equal width in t."""

    span: float
    #: g1, g12, g2, P_f / 4π and P_φ / 4π at the edges of the cells.
    nodes: np.ndarray
    #: The propagator from the start of each cell, as a polynomial in the fraction of the cell.
    series: np.ndarray
    #: The propagator from each edge over each number of whole cells, up to STRIDE.
    strides: np.ndarray
    #: The integral of a scalar's rate from t = 0, as a polynomial for each cell.
    scalar_integral: np.ndarray
    classical: bool


def largest_rates(model: Model) -> tuple[float, float]:
    """Bounds on a fermion's and a scalar's rate. A norm of G is convex, so it is largest at a node."""

    def bound(multiplier: np.ndarray, norm: np.ndarray) -> float:
        return float((np.maximum(multiplier[1:], multiplier[:-1]) * np.maximum(norm[1:], norm[:-1])).max()) / (
            4 * math.pi
        )

    squares = np.linalg.eigvalsh(model.couplings) ** 2
    return bound(model.fermion, squares.max(axis=1)), bound(model.scalar, squares.sum(axis=1))


def evolution_of(model: Model, *, classical: bool) -> Evolution:
    pieces = model.steps - 1
    cells = pieces * max(1, math.ceil(max(2 * largest_rates(model)[0] * model.span, STRIDE) / pieces))
    if cells > _MAX_CELLS:
        raise UsageError("the couplings are too large for the continuum: a fermion would emit thousands of times")
    width = model.span / cells
    g = model.couplings
    given = [g[:, 0, 0], g[:, 0, 1], g[:, 1, 1], model.fermion / (4 * math.pi), model.scalar / (4 * math.pi)]
    nodes = np.column_stack([np.interp(np.linspace(0, pieces, cells + 1), np.arange(pieces + 1), v) for v in given])
    start, slope = nodes[:-1], np.diff(nodes, axis=0)
    g0, g1 = start[:, [[0, 1], [1, 2]]], slope[:, [[0, 1], [1, 2]]]
    square = [g0 @ g0, g0 @ g1 + g1 @ g0, g1 @ g1]

    def times_multiplier(column: int) -> np.ndarray:
        """The cubic P G² / 4π in each cell, times the width."""
        cubic = np.zeros((4, cells, 2, 2))
        cubic[:3] += start[:, column, None, None] * square
        cubic[1:] += slope[:, column, None, None] * square
        return width * cubic

    generator = -times_multiplier(3) * (np.eye(2) if classical else 0.5)
    series: list[Any] = [np.tile(np.eye(2), (cells, 1, 1))]
    for k in range(1, _TERMS):
        series.append(sum(generator[j] @ series[k - 1 - j] for j in range(min(k, 4))) / k)
    integral = np.trace(times_multiplier(4), axis1=2, axis2=3).T / np.arange(1, 5)
    integral = np.column_stack([np.cumsum(integral.sum(axis=1)) - integral.sum(axis=1), integral])
    while len(series) > 1 and abs(series[-1]).max() < 1e-16:
        series.pop()
    stacked = np.stack(series, axis=1).reshape(cells, -1, 4)
    strides = strides_of(np.sum(series, axis=0)).reshape(cells + 1, STRIDE + 1, 4)
    return Evolution(model.span, nodes, stacked, strides, integral, classical)


def mean_multiplicity(evolution: Evolution) -> tuple[float, float]:
    """The mean number of particles from the most prolific fermion, and from a scalar, to a few percent."""
    middle = (evolution.nodes[1:] + evolution.nodes[:-1]) / 2
    width = evolution.span / len(middle)
    # The numbers of particles to come from a fermion (a 2 × 2 observable) and from a scalar, evolved backwards.
    future = np.array([1.0, 0, 0, 1, 1])
    for g1, g12, g2, fermion, scalar in middle[::-1]:
        g = np.array([[g1, g12], [g12, g2]])
        square, jump = g @ g, np.kron(g, g)
        if evolution.classical:
            square, jump = square * np.eye(2), jump * np.outer(np.eye(2), np.eye(2))
        change = np.zeros((5, 5))
        change[:4, :4] = fermion * (jump - (np.kron(square, np.eye(2)) + np.kron(np.eye(2), square)) / 2)
        change[:4, 4], change[4, :4] = fermion * square.ravel(), 2 * scalar * square.ravel()
        change[4, 4] = -scalar * np.trace(square)
        future = expm(width * change) @ future
        if not future.max() < 1e100:
            return 1e100, 1e100
    return float(np.linalg.eigvalsh(future[:4].reshape(2, 2)).max()), float(future[4])
