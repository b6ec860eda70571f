"""The state of a *line*, an initial fermion or a pair, and the operators that act on it.

A state is a 2 × 2 matrix of amplitudes, with a row for each flavour of the first member and a column for each of
the second. A lone fermion uses the first column. It is stored as it would be at the start of a cell, from where the
tables lead to any later place.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qshower.engines.continuum.evolution import Evolution
from qshower.runtime.jit import leaf, table

#: A 2 × 2 matrix by rows. Tuples stay in registers, where arrays would be allocated.
Matrix = tuple[float, float, float, float]


class Point(NamedTuple):
    """The model at one value of t."""

    #: G or, for the classical chain, its squares.
    g: Matrix
    #: P_f / 4π and P_φ / 4π.
    fermion_factor: float
    scalar_factor: float
    #: Where it is, measured in cells, and the cell that that lies in.
    place: float
    cell: int
    #: The propagator from the start of the cell.
    within: Matrix


def room_for_lines(lines: int) -> np.ndarray:
    """Each has its state, the `edge` at which that holds, and the slots of its members (`second` is -1 if lone)."""
    return table(lines, m11=float, m12=float, m21=float, m22=float, edge=int, first=int, second=int)


@leaf
def product(a: Matrix, b: Matrix) -> Matrix:
    return a[0] * b[0] + a[1] * b[2], a[0] * b[1] + a[1] * b[3], a[2] * b[0] + a[3] * b[2], a[2] * b[1] + a[3] * b[3]


@leaf
def scaled(a: Matrix, factor: float) -> Matrix:
    return a[0] * factor, a[1] * factor, a[2] * factor, a[3] * factor


@leaf
def size_of(a: Matrix) -> float:
    return abs(a[0]) + abs(a[1]) + abs(a[2]) + abs(a[3])


@leaf
def probability(state: Matrix, classical: bool) -> float:
    if classical:
        return state[0] + state[1] + state[2] + state[3]
    return state[0] * state[0] + state[1] * state[1] + state[2] * state[2] + state[3] * state[3]


@leaf
def on_member(operator: Matrix, state: Matrix, second: bool) -> Matrix:
    if second:
        return product(state, (operator[0], operator[2], operator[1], operator[3]))
    return product(operator, state)


@leaf
def on_all_members(u: Matrix, state: Matrix, line: np.record) -> Matrix:
    return product(product(u, state), (u[0], u[2], u[1], u[3]) if line.second >= 0 else (1.0, 0.0, 0.0, 1.0))


@leaf
def stored(line: np.record) -> Matrix:
    return line.m11, line.m12, line.m21, line.m22


@leaf
def store(line: np.record, state: Matrix, edge: int) -> None:
    line.m11, line.m12, line.m21, line.m22 = state
    line.edge = edge


@leaf
def begin_fermion(line: np.record, slot: int, flavour: int) -> None:
    line.first, line.second, line.edge = slot, -1, 0
    line.m11, line.m12, line.m21, line.m22 = abs(flavour) == 1, 0.0, abs(flavour) == 2, 0.0


@leaf
def back_to_edge(line: np.record, state: Matrix, point: Point) -> Matrix:
    """The state that, at the start of the point's cell, would evolve into this one."""
    a = point.within
    return on_all_members(scaled((a[3], -a[1], -a[2], a[0]), 1 / (a[0] * a[3] - a[1] * a[2])), state, line)


@leaf
def point_at(evolution: Evolution, t: float) -> Point:
    nodes, series = evolution.nodes, evolution.series
    place = t / evolution.span * len(series)
    cell = min(int(place), len(series) - 1)
    v = place - cell
    u = 1 - v
    g1 = u * nodes[cell, 0] + v * nodes[cell + 1, 0]
    g12 = u * nodes[cell, 1] + v * nodes[cell + 1, 1]
    g2 = u * nodes[cell, 2] + v * nodes[cell + 1, 2]
    fermion, scalar = u * nodes[cell, 3] + v * nodes[cell + 1, 3], u * nodes[cell, 4] + v * nodes[cell + 1, 4]
    a, b, c, d = 0.0, 0.0, 0.0, 0.0
    for k in range(series.shape[1] - 1, -1, -1):
        a, b = a * v + series[cell, k, 0], b * v + series[cell, k, 1]
        c, d = c * v + series[cell, k, 2], d * v + series[cell, k, 3]
    g = (g1 * g1, g12 * g12, g12 * g12, g2 * g2) if evolution.classical else (g1, g12, g12, g2)
    return Point(g, fermion, scalar, place, cell, (a, b, c, d))


@leaf
def across(strides: np.ndarray, begin: int, end: int) -> tuple[Matrix, float]:
    """The propagator between two edges, and ln of a factor that was taken out of it to avoid underflow."""
    most = strides.shape[1] - 1
    k = min(end - begin, most)
    u, log = (strides[begin, k, 0], strides[begin, k, 1], strides[begin, k, 2], strides[begin, k, 3]), 0.0
    for edge in range(begin + most, end, most):
        k, size = min(end - edge, most), size_of(u)
        further = strides[edge, k, 0], strides[edge, k, 1], strides[edge, k, 2], strides[edge, k, 3]
        u, log = product(further, scaled(u, 1 / size)), log + np.log(size)
    return u, log
