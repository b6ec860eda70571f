"""The PDG codes and masses of the shower's particles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qshower.errors import UsageError
from qshower.histories import EMPTY
from qshower.settings import Settings
from qshower.settings.declarations import SETTINGS

_FLAVOURS = (0, 1, 2, -2, -1)


class Species(NamedTuple):
    """Indexed by flavour. The negative flavours count from the end."""

    pdg: np.ndarray
    mass: np.ndarray

    def flavours(self, codes: np.ndarray) -> np.ndarray:
        """The flavour of each code, or EMPTY for the codes of other particles."""
        result = np.full(len(codes), EMPTY, np.int8)
        for flavour in _FLAVOURS:
            result[codes == self.pdg[flavour]] = flavour
        return result


def species_of(settings: Settings) -> Species:
    phi, f1, f2 = (settings[f"Id:{name}"] for name in ("phi", "f1", "f2"))
    if len({phi, f1, f2}) < 3:
        raise UsageError(f"Id:f1, Id:f2 and Id:phi must differ, but are {f1}, {f2} and {phi}")
    masses = [_mass(settings, name) for name in ("phi", "f1", "f2")]
    return Species(np.array([phi, f1, f2, -f2, -f1], np.int32), np.array([masses[abs(f)] for f in _FLAVOURS]))


def _mass(settings: Settings, name: str) -> float:
    given, code = settings[f"Mass:{name}"], settings[f"Id:{name}"]
    if given is not None or code == SETTINGS[f"Id:{name}"].default:
        return given or 0.0
    from particle import InvalidParticle, Particle, ParticleNotFound

    try:
        return (Particle.from_pdgid(code).mass or 0.0) / 1000
    except (InvalidParticle, ParticleNotFound):
        return 0.0
