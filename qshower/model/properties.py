"""What a PDG code says of its particle.

The tables are those of `particle`, which is slow to import and does not know Pythia's hidden valley.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

from qshower.model.flavours import FERMIONS

DARK_FERMION, DARK_SCALAR, DARK_PHOTON = 4900100, 4900111, 4900022
TRIPLET, OCTET = 3, 8

_HIDDEN = range(4900000, 4901000)
_NAMES = {DARK_SCALAR: "phi", DARK_PHOTON: "gamma_D", 4900023: "Z_v", 90: "system"}
_NAMES |= {DARK_FERMION + i: name for i, name in enumerate(FERMIONS, 1)}
#: In the last digits of these series stands the Standard Model's particle with the same charge and colour.
_PARTNERS = (1000000, 2000000, 4000000, 5100000, 6100000)


def _standard_partner(code: int) -> int:
    """The code with the same charge and colour in the Standard Model, or 0 for the neutral hidden sector."""
    size, sign = abs(code), 1 if code > 0 else -1
    if size in _HIDDEN:
        return sign * (size % 1000) if size % 1000 <= 16 else 0
    return sign * (size % 100) if size - size % 100 in _PARTNERS and size % 100 <= 21 else code


@cache
def listed(code: int) -> Any:
    """The entry in the PDG's table, or None."""
    if not code or abs(code) in _HIDDEN:
        return None
    from particle import InvalidParticle, Particle, ParticleNotFound

    try:
        return Particle.from_pdgid(code)
    except (InvalidParticle, ParticleNotFound):
        return None


def name_of(code: int) -> str:
    if abs(code) in _NAMES:
        return _NAMES[abs(code)] + ("bar" if code < 0 else "")
    return entry.name if (entry := listed(code)) else str(code)


@cache
def three_charge(code: int) -> int:
    """Three times the electric charge. A code that says nothing of it is neutral."""
    if not (partner := _standard_partner(code)):
        return 0
    from particle.pdgid import three_charge as from_digits

    return from_digits(partner) or 0


@cache
def colour_of(code: int) -> int:
    """0 for a singlet, 3 for a triplet, -3 for an antitriplet and 8 for an octet."""
    partner = _standard_partner(code)
    size, sign = abs(partner), 1 if partner > 0 else -1
    if 1 <= size <= 8 or size == 42:  # quarks, and the leptoquark
        return sign * TRIPLET
    if 1000 < size < 10_000 and size // 10 % 10 == 0:  # diquarks
        return -sign * TRIPLET
    return OCTET if size == 21 else 0


@cache
def is_hadron(code: int) -> bool:
    if abs(code) < 100 or abs(code) in _HIDDEN:
        return False
    from particle.pdgid import is_hadron as from_digits

    return from_digits(code)


def conjugate(code: int) -> int:
    return code if (entry := listed(code)) and entry.is_self_conjugate else -code


def mass_of(code: int) -> float:
    """In GeV, and 0 where none is listed."""
    return (entry.mass or 0.0) / 1000 if (entry := listed(code)) else 0.0


def ctau_of(code: int) -> float:
    """The mean proper lifetime in mm. As in Les Houches files, 0 also stands for a particle that never decays."""
    ctau = entry.ctau if (entry := listed(code)) else None
    return float(ctau) if ctau and math.isfinite(ctau) else 0.0
