"""The dark model that the settings describe."""

from __future__ import annotations

import math

import numpy as np

from qshower.errors import UsageError
from qshower.model.dark import DarkModel
from qshower.model.flavours import PHI
from qshower.model.species import Species
from qshower.settings import Settings


def dark_model(settings: Settings, species: Species) -> DarkModel:
    matrix, alpha = np.array(settings.matrix), settings["Couplings:alpha"]
    largest = float(np.linalg.norm(matrix, 2))
    if alpha is not None:
        if alpha and not largest:
            raise UsageError(f"Couplings:alpha = {alpha:g} cannot scale couplings that are all 0")
        matrix = matrix / (largest or 1) * math.sqrt(4 * math.pi * alpha)
    if settings["Process:pairState"] == "couplings" and not (matrix**2).any():
        raise UsageError("Process:pairState = couplings needs couplings that are not all 0")
    return DarkModel(
        couplings=tuple(map(tuple, matrix.tolist())),
        masses=tuple(species.mass[1 : len(matrix) + 1].tolist()),
        boson_mass=float(species.mass[PHI]),
        vector=settings["Shower:boson"] == "vector",
        cutoff=settings["Shower:pTmin"],
        emission=settings["Splitting:fermion"],
        splitting=settings["Splitting:scalar"],
        pair_state=settings["Process:pairState"],
    )
