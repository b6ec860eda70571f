"""The channels of every particle that decays, checked before any work."""

from __future__ import annotations

import graphlib
from typing import NamedTuple

from qshower.errors import UsageError
from qshower.model.flavours import NAMES, PHI
from qshower.model.properties import colour_of, conjugate, listed, mass_of, name_of, three_charge
from qshower.model.species import Species
from qshower.settings import Settings


class Channel(NamedTuple):
    fraction: float
    codes: tuple[int, ...]
    masses: tuple[float, ...]


class Unstable(NamedTuple):
    #: Its setting, for messages.
    key: str
    #: The mean proper lifetime in mm.
    ctau: float
    channels: list[Channel]


def decay_table(settings: Settings, species: Species) -> dict[int, Unstable]:
    """By code. Antiparticles have the conjugate channels."""
    own = dict(zip(species.pdg.tolist(), species.mass.tolist(), strict=True))
    boson, table = int(species.pdg[PHI]), {}
    for flavour in species.listing:
        key, code, ctau = f"Decay:{NAMES[flavour]}", int(species.pdg[flavour]), float(species.ctau[flavour])
        if channels := [_channel(key, code, fraction, codes, own) for fraction, codes in settings[key]]:
            table[code] = Unstable(key, ctau, channels)
        if channels and flavour != PHI:
            mirrored = [tuple(c if c == boson else conjugate(c) for c in channel.codes) for channel in channels]
            table[-code] = Unstable(key, ctau, [c._replace(codes=m) for c, m in zip(channels, mirrored, strict=True)])
    return table


def check_for_loops(settings: Settings) -> None:
    """A loop always has a closed channel too, but that would not be the cause to name."""
    names = {settings[f"Id:{name}"]: name for name in settings.particles}
    leads_to = {
        name: {names[abs(code)] for _, codes in settings[f"Decay:{name}"] for code in codes if abs(code) in names}
        for name in settings.particles
    }
    try:
        graphlib.TopologicalSorter(leads_to).prepare()
    except graphlib.CycleError as error:
        loop = error.args[1][::-1]
        raise UsageError(
            f"Decay:{loop[0]} is part of a loop of decays, {' -> '.join(loop)}, which never ends"
        ) from None


def _channel(key: str, parent: int, fraction: float, codes: tuple[int, ...], own: dict[int, float]) -> Channel:
    def fail(cause: str) -> UsageError:
        return UsageError(f"{key}: the channel {' '.join(map(str, codes))} {cause}")

    if coloured := [code for code in codes if colour_of(code) and (code in own or listed(code))]:
        size = abs(parent)
        raise fail(
            f"has the coloured product {coloured[0]} ({name_of(coloured[0])}), which would have to hadronise; leave "
            f"{key} out, write an LHE file, and let Pythia decay it with `Beams:frameType = 4`, `Beams:LHEF = FILE`, "
            f"`SLHA:allowUserOverride = on`, `{size}:oneChannel = 1 1.0 91 {' '.join(map(str, codes))}` and "
            f"`{size}:mayDecay = on` (docs/decays.md has the whole recipe)"
        )
    if unknown := [code for code in codes if code not in own and not listed(code)]:
        raise fail(f"has the unknown code {unknown[0]}, which is neither in the PDG's table nor one of this shower's")
    if colour_of(parent):
        raise fail(f"has no colour, and {name_of(parent)} has; let Pythia decay coloured particles")
    if (charge := sum(map(three_charge, codes))) != three_charge(parent):
        raise fail(
            f"violates charge: it has {charge / 3:+g}, and the particle that decays {three_charge(parent) / 3:+g}"
        )
    masses = tuple(own[code] if code in own else mass_of(code) for code in codes)
    if sum(masses) >= own[parent]:
        mass = key.replace("Decay", "Mass")
        raise fail(f"is closed: its products weigh {sum(masses):.6g} GeV, and {mass} is {own[parent]:.6g} GeV")
    return Channel(fraction, codes, masses)
