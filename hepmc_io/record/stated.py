"""What an input says of each kind of particle."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hepmc_io.record.events import Record, Status


@dataclass(frozen=True)
class Stated:
    """None stands for what the input does not say."""

    #: In GeV.
    mass: float | None = None
    #: The mean proper lifetime, in mm.
    ctau: float | None = None


def stated_in(record: Record) -> dict[int, Stated]:
    """The median mass of the final particles of each code, without its sign, and the mean of any lifetimes."""
    final = record.status == Status.FINAL
    codes, masses = abs(record.pdg[final]), np.maximum(record.mass[final], 0.0)
    lifetimes = np.zeros(len(codes)) if record.lifetime_spin is None else record.lifetime_spin[final, 0]
    stated = {}
    for code in np.unique(codes).tolist():
        lived = lifetimes[(codes == code) & (lifetimes > 0)]
        stated[code] = Stated(float(np.median(masses[codes == code])), float(lived.mean()) if len(lived) else None)
    return stated


def completed_by(header: dict[int, Stated], events: dict[int, Stated]) -> dict[int, Stated]:
    """The events have the masses that were used. A header's width is exact, where a mean of lifetimes is not."""
    both = {
        code: Stated(found.mass, header[code].ctau or found.ctau) for code, found in events.items() if code in header
    }
    return header | events | both
