"""The dark shower's law: when a branching is allowed, and its amplitude.

A branching has a scale q and a share z, and t = ln q². Between the flavours i and j, with m = max(m_i, m_j), its
amplitude for each unit of t and z is K_ij = G_ij √(P / 8π²), where its pT is above the cutoff, and 0 elsewhere.
The formulas serve the kernels as they stand, and NumPy through their `py_func`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qshower.runtime.jit import leaf

LOOP = 8 * math.pi**2


@dataclass(frozen=True)
class DarkModel:
    #: G, by rows.
    couplings: tuple[tuple[float, ...], ...]
    masses: tuple[float, ...]
    boson_mass: float
    vector: bool
    #: The least pT of a branching.
    cutoff: float
    #: Multipliers of P for f → f B and for B → f f̄.
    emission: float
    splitting: float
    #: `given`, `universal` or `couplings`.
    pair_state: str

    @property
    def matrix(self) -> np.ndarray:
        return np.array(self.couplings)

    @property
    def pair(self) -> np.ndarray:
        """The amplitudes ψ_ij of an entangled initial pair, with a norm of 1."""
        state = self.matrix if self.pair_state == "couplings" else np.eye(len(self.masses))
        return state / np.linalg.norm(state)


@leaf
def emission_pt2(q: float, z: float, mass: float, boson_mass: float) -> float:
    """pT² of f → f(z) B."""
    return (1 - z) * (1 - z) * (z * z * q * q - mass * mass) - z * boson_mass * boson_mass


@leaf
def splitting_pt2(q: float, z: float, mass: float) -> float:
    """pT² of B → f(z) f̄."""
    return z * z * (1 - z) * (1 - z) * q * q - mass * mass


@leaf
def emission_function(q: float, z: float, mass: float, boson_mass: float, vector: bool) -> float:
    """P of f → f(z) B. Where the emission is allowed it is positive, and at most 2 / (1 - z)."""
    v = z * (1 - z) * q * q
    if vector:
        return (1 + z * z) / (1 - z) - (2 * mass * mass + boson_mass * boson_mass) / v
    return (1 - z + (4 * mass * mass - boson_mass * boson_mass) / v) / 2


@leaf
def splitting_function(q: float, z: float, mass: float, vector: bool) -> float:
    """P of B → f(z) f̄. Where the splitting is allowed it is positive, and at most 1."""
    v = z * (1 - z) * q * q
    if vector:
        return z * z + (1 - z) * (1 - z) + 2 * mass * mass / v
    return 1 - 4 * mass * mass / v
