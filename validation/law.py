"""What a sample is to be compared with. Only the reading of settings is shared with the generator."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qshower.settings import Settings

PHI = 0
_RUNNING = ("Couplings:g1", "Couplings:g2", "Couplings:g12", "Splitting:fermion", "Splitting:scalar")


class Intractable(ValueError):
    """This prediction cannot be computed for this law, or would take too long."""


@dataclass(frozen=True)
class Law:
    """The quantum law or the classical chain, for one initial state.

    Particles are 0 for φ, 1 and 2 for the fermions, and -1 and -2 for their antiparticles.
    """

    initial: tuple[int, ...]
    #: None in the continuum.
    steps: int | None
    epsilon: float
    #: g1, g2, g12, P_f and P_φ: at the middle of each step or, in the continuum, at even intervals of ln θ.
    tables: tuple[tuple[float, ...], ...]
    classical: bool = False

    @classmethod
    def of(cls, card: str = "", **settings: Any) -> Law:
        """The law of a card's text and of keywords as `qshower.generate` takes them. `markov` has the classical one."""
        given = Settings(card)
        given.update(settings)
        return law_of(given.resolved(0))

    @property
    def span(self) -> float:
        return -math.log(self.epsilon)

    @property
    def width(self) -> float:
        """Of a step, in ln θ."""
        if self.steps is None:
            raise Intractable("the continuum has no steps")
        return self.span / self.steps

    def in_step(self, m: int) -> tuple[np.ndarray, float, float]:
        """G, and the rates of emission and of splitting for a unit coupling."""
        return _vertex([table[m] for table in self.tables], self.width)

    def at(self, t: float) -> tuple[np.ndarray, float, float]:
        """The same for each unit of t = ln(1/θ). Between the middles of steps the couplings are taken as linear."""
        values = []
        for table in self.tables:
            nodes = np.arange(len(table))
            points = nodes / (len(table) - 1) if self.steps is None else (nodes + 0.5) / self.steps
            values.append(float(np.interp(t / self.span, points, table)))
        return _vertex(values, 1.0)


def _vertex(values: list[float], width: float) -> tuple[np.ndarray, float, float]:
    g1, g2, g12, fermion, scalar = values
    return np.array([[g1, g12], [g12, g2]]), fermion * width / (4 * math.pi), scalar * width / (4 * math.pi)


def law_of(settings: Settings) -> Law:
    steps = None if settings["Shower:steps"] == "continuum" else settings["Shower:steps"]
    points = [0.0, 1.0] if steps is None else [(m + 0.5) / steps for m in range(steps)]
    tables = []
    for key in _RUNNING:
        end = settings[key + "End"] if key.startswith("Couplings") else None
        end = settings[key] if end is None else end
        tables.append(settings[key + "Table"] or tuple(np.interp(points, [0, 1], [settings[key], end]).tolist()))
    classical = settings["Shower:engine"] == "markov"
    return Law(settings["Process:initial"], steps, settings["Shower:epsilon"], tuple(tables), classical)
