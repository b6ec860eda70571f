"""The PDG codes and masses of the shower's particles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qshower.model.histories import EMPTY

FLAVOURS = (0, 1, 2, -2, -1)


class Species(NamedTuple):
    """Indexed by flavour. The negative flavours count from the end."""

    pdg: np.ndarray
    mass: np.ndarray

    def flavours(self, codes: np.ndarray) -> np.ndarray:
        """The flavour of each code, or EMPTY for the codes of other particles."""
        result = np.full(len(codes), EMPTY, np.int8)
        for flavour in FLAVOURS:
            result[codes == self.pdg[flavour]] = flavour
        return result
