"""The codes and masses that the settings give to the shower's particles."""

from __future__ import annotations

import numpy as np

from qshower.errors import UsageError
from qshower.model.species import FLAVOURS, Species
from qshower.settings import Settings
from qshower.settings.declarations import SETTINGS


def species_of(settings: Settings) -> Species:
    phi, f1, f2 = (settings[f"Id:{name}"] for name in ("phi", "f1", "f2"))
    if len({phi, f1, f2}) < 3:
        raise UsageError(f"Id:f1, Id:f2 and Id:phi must differ, but are {f1}, {f2} and {phi}")
    masses = [_mass(settings, name) for name in ("phi", "f1", "f2")]
    return Species(np.array([phi, f1, f2, -f2, -f1], np.int32), np.array([masses[abs(f)] for f in FLAVOURS]))


def _mass(settings: Settings, name: str) -> float:
    given, code = settings[f"Mass:{name}"], settings[f"Id:{name}"]
    if given is not None or code == SETTINGS[f"Id:{name}"].default:
        return given or 0.0
    from particle import InvalidParticle, Particle, ParticleNotFound

    try:
        return (Particle.from_pdgid(code).mass or 0.0) / 1000
    except (InvalidParticle, ParticleNotFound):
        return 0.0
