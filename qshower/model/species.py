"""The PDG codes, masses and lifetimes of the shower's particles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qshower.model.flavours import PHI
from qshower.model.histories import EMPTY, Histories, Starts


class Species(NamedTuple):
    """Indexed by flavour. The negative flavours count from the end."""

    pdg: np.ndarray
    mass: np.ndarray
    #: The mean proper lifetime in mm.
    ctau: np.ndarray
    #: As `properties.colour_of` gives it.
    colour: np.ndarray
    #: Whether the mass was left to the input, so that a particle which ends as it began keeps its own.
    mass_is_auto: np.ndarray

    @property
    def listing(self) -> list[int]:
        """The flavours without the antifermions, with the boson last."""
        return [*range(1, len(self.pdg) // 2 + 1), PHI]

    def flavours(self, codes: np.ndarray) -> np.ndarray:
        """The flavour of each code, or EMPTY for the codes of other particles."""
        result = np.full(len(codes), EMPTY, np.int8)
        fermions = len(self.pdg) // 2
        for flavour in range(-fermions, fermions + 1):
            result[codes == self.pdg[flavour]] = flavour
        return result

    def final_masses(self, starts: Starts, histories: Histories) -> np.ndarray:
        """For each final particle of the histories."""
        flavour = histories.final.flavour
        masses = self.mass.take(flavour) if self.mass.any() else np.zeros(len(flavour))
        own = self.mass_is_auto.take(starts.flavour) & (starts.mass != self.mass.take(starts.flavour))
        if own.any():
            rows = histories.initial_rows
            own &= flavour[rows] == starts.flavour
            masses[rows[own]] = starts.mass[own]
        return masses
