"""Couplings and rates, step by step, and the basis in which they are diagonal."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

#: Off-diagonal couplings below this fraction of the largest entry are rounding errors.
ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Model:
    """The shower's parameters at K points in ln θ.

    For N steps the points are the steps' geometric middles, K = N. In the continuum they are evenly
    spaced from θ = 1 to θ = ε, both included, and everything is linear in ln θ between them.
    """

    epsilon: float
    #: G = [[g1, g12], [g12, g2]], shape (K, 2, 2).
    couplings: np.ndarray
    #: Multipliers of the rates of f → f φ and of φ → f f̄, shape (K,).
    fermion: np.ndarray
    scalar: np.ndarray
    continuum: bool = False

    @property
    def steps(self) -> int:
        return len(self.couplings)

    @property
    def span(self) -> float:
        """ln(1/ε), the length of the evolution."""
        return -math.log(self.epsilon)

    @property
    def c(self) -> float:
        """The rate in one step for a unit coupling: ln(1/ε) / (4πN)."""
        return self.span / (4 * math.pi * self.steps)

    @cached_property
    def _own_angles(self) -> np.ndarray:
        g = self.couplings
        return 0.5 * np.arctan2(2 * g[:, 0, 1], g[:, 0, 0] - g[:, 1, 1])

    @cached_property
    def _common_angle(self) -> float | None:
        """An angle that diagonalises G at every point, if there is one."""
        g = self.couplings
        if not g[:, 0, 1].any():
            return 0.0
        # A multiple of the unit matrix fits every basis, so ask the point that is furthest from being one.
        angle = float(self._own_angles[np.argmax(np.hypot(2 * g[:, 0, 1], g[:, 0, 0] - g[:, 1, 1]))])
        u = rotation(angle)
        return angle if np.abs((u @ g @ u.T)[:, 0, 1]).max() <= ROUNDING * np.abs(g).max() else None

    @property
    def fixed_basis(self) -> bool:
        return self._common_angle is not None

    @cached_property
    def angles(self) -> np.ndarray:
        """The mixing angle α of each step: f_a = cos α f1 + sin α f2, f_b = -sin α f1 + cos α f2."""
        return self._own_angles if self._common_angle is None else np.full(self.steps, self._common_angle)

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """The signed g_a and g_b of each step, shape (K, 2)."""
        u = np.array([rotation(angle) for angle in self.angles])
        return np.einsum("mxi,mij,mxj->mx", u, self.couplings, u)

    @cached_property
    def fermion_rates(self) -> np.ndarray:
        """r_a and r_b of each step, shape (K, 2)."""
        return self.c * self.fermion[:, None] * self.eigenvalues**2

    @cached_property
    def scalar_rates(self) -> np.ndarray:
        """r_φ of each step."""
        return self.c * self.scalar * (self.couplings**2).sum(axis=(1, 2))


def rotation(angle: float) -> np.ndarray:
    """The overlaps ⟨x|i⟩, with rows x = a, b and columns i = 1, 2."""
    return np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
