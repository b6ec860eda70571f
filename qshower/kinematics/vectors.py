"""Four-vectors within kernels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qshower.runtime.jit import leaf


class FourVector(NamedTuple):
    x: float
    y: float
    z: float
    e: float


@leaf
def read(table: np.ndarray, row: int) -> FourVector:
    return FourVector(table[row, 0], table[row, 1], table[row, 2], table[row, 3])


@leaf
def write(table: np.ndarray, row: int, p: FourVector) -> None:
    table[row, 0], table[row, 1], table[row, 2], table[row, 3] = p.x, p.y, p.z, p.e


@leaf
def plus(p: FourVector, q: FourVector) -> FourVector:
    return FourVector(p.x + q.x, p.y + q.y, p.z + q.z, p.e + q.e)


@leaf
def mass_of(p: FourVector) -> float:
    square = p.e * p.e - p.x * p.x - p.y * p.y - p.z * p.z
    return np.sqrt(square) if square > 0 else 0.0


@leaf
def boosted(p: FourVector, frame: FourVector, mass: float, sense: float) -> FourVector:
    """From the rest frame of `frame`, which has this mass, to the lab (sense 1), or the other way (sense -1)."""
    energy = (p.e * frame.e + sense * (p.x * frame.x + p.y * frame.y + p.z * frame.z)) / mass
    along = sense * (p.e + energy) / (frame.e + mass)
    return FourVector(p.x + along * frame.x, p.y + along * frame.y, p.z + along * frame.z, energy)


@leaf
def about_axis(x: float, y: float, z: float, along: float, u: float, v: float) -> tuple[float, float, float]:
    """The vector with one component along the unit vector (x, y, z), and two across it. The poles are not special."""
    sign = np.copysign(1.0, z)
    a = -1 / (sign + z)
    return (
        along * x + u * (1 + sign * x * x * a) + v * x * y * a,
        along * y + u * sign * x * y * a + v * (sign + y * y * a),
        along * z - u * sign * x - v * y,
    )


@leaf
def azimuth(rng: np.random.Generator) -> tuple[float, float]:
    """cos φ and sin φ for a uniform φ, from a point in the unit disc."""
    u = v = radius = 2.0
    while radius > 1 or radius == 0:
        u, v = 2 * rng.random() - 1, 2 * rng.random() - 1
        radius = u * u + v * v
    return (u * u - v * v) / radius, 2 * u * v / radius
