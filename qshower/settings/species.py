"""The codes, masses and lifetimes that the settings give to the shower's particles."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from qshower.model.flavours import NAMES
from qshower.model.properties import colour_of, ctau_of, mass_of
from qshower.model.species import Species
from qshower.settings import Settings

if TYPE_CHECKING:
    from hepmc_io.record.stated import Stated


def species_of(settings: Settings, stated: Mapping[int, Stated] | None = None) -> Species:
    """A value of `auto` is what the input has `stated`, or else the PDG's, or else 0."""
    settings.check()
    rows = []
    for flavour in *range(settings.flavours + 1), *range(-settings.flavours, 0):
        code, mass, ctau = (settings[f"{group}:{NAMES[abs(flavour)]}"] for group in ("Id", "Mass", "CTau"))
        given = (stated or {}).get(code)
        masses = mass, given and given.mass, mass_of(code)
        # CTau is for our own decays. Any other particle's lifetime is for the next program, and is the input's.
        ctaus = ctau if settings[f"Decay:{NAMES[abs(flavour)]}"] else None, given and given.ctau, ctau_of(code)
        signed = -code if flavour < 0 else code
        first_mass, first_ctau = (next(value for value in values if value is not None) for values in (masses, ctaus))
        rows.append((signed, first_mass, first_ctau, colour_of(signed), mass is None))
    types = np.int32, float, float, np.int32, bool
    return Species(*map(np.array, zip(*rows, strict=True), types))
