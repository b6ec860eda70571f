"""Which particles shower, and which share their recoil.

A *system* is the particles that leave one vertex, each followed through any one-to-one copies of itself.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hepmc_io.record.columns import Jagged
from hepmc_io.record.events import Record, Status
from qshower.runtime.jit import kernel

#: A particle's part: none; it recoils; it showers; it showers as a gun; it matches but has nothing to recoil on.
OUTSIDE, SPECTATOR, SHOWERS, GUN, STRANDED = range(5)
_FINAL = int(Status.FINAL)
#: The share of its energy by which a vertex may be out of balance through rounding in a file.
_ROUNDING = 1e-5


@dataclass(frozen=True, eq=False)
class Systems(Jagged):
    """A row for each row of the hard record."""

    part: np.ndarray
    #: The vertex that names the particle's system, or -1 if it is in none that showers.
    vertex: np.ndarray
    #: The particle that enters the vertex at which this one starts, if it is the only one; else -1.
    parent: np.ndarray
    #: The mass with which a spectator recoils.
    mass: np.ndarray
    #: The system's mass (or a gun's energy), less the masses of its spectators.
    room: np.ndarray

    @property
    def showering(self) -> np.ndarray:
        return (self.part == SHOWERS) | (self.part == GUN)


def find_systems(record: Record, matches: np.ndarray) -> Systems:
    """`matches` marks the final particles that have a shower's code. Vertices must be in causal order."""
    n = len(matches)
    systems = Systems(
        record.offsets, np.zeros(n, np.int8), np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n), np.empty(n)
    )
    vertices = 2 * int(record.counts.max(initial=0))
    _find(
        (record.offsets, record.start, record.end, record.status, record.momentum, record.mass, matches),
        (systems.part, systems.vertex, systems.parent, systems.mass, systems.room),
        np.empty((vertices, 7), np.int64),
        np.empty((vertices, 5)),
    )
    return systems


# What is known of each vertex: its numbers of particles in and out, one that enters it, the system of those that
# leave it, whether what follows it is tied to the rest of the event, and its numbers of members and of matching ones.
_IN, _OUT, _ENTERING, _HOME, _TIED, _MEMBERS, _MATCHING = range(7)


@kernel
def _find(
    record: tuple[np.ndarray, ...], found: tuple[np.ndarray, ...], vertices: np.ndarray, sums: np.ndarray
) -> None:
    offsets, start, end, status, momentum, given_mass, matches = record
    part, system, parent, mass, room = found
    for event in range(len(offsets) - 1):
        first, last = offsets[event], offsets[event + 1]
        count = 0
        for i in range(first, last):
            count = max(count, end[i] + 1)
        for v in range(count):
            for k in range(7):
                vertices[v, k] = 0
            for k in range(5):
                sums[v, k] = 0.0
        for i in range(first, last):
            if end[i] >= 0:
                vertices[end[i], _IN] += 1
                vertices[end[i], _ENTERING] = i
            if start[i] >= 0:
                vertices[start[i], _OUT] += 1
                for k in range(4):
                    sums[start[i], k] += momentum[i, k]
        for v in range(count):
            before = start[vertices[v, _ENTERING]]
            copy = vertices[v, _IN] == 1 and vertices[v, _OUT] == 1
            vertices[v, _HOME] = vertices[before, _HOME] if copy and before >= 0 else v
        # A particle cannot be boosted on its own if its descendants merge with others, as in hadronisation, or
        # trade momentum with them, as in a dipole shower.
        for i in range(first, last):
            if end[i] >= 0 and vertices[end[i], _IN] > 1:
                vertices[end[i], _TIED] = 1
                if start[i] >= 0:
                    vertices[start[i], _TIED] = 1
        for v in range(count - 1, -1, -1):
            i = vertices[v, _ENTERING]
            for k in range(4):
                vertices[v, _TIED] |= abs(sums[v, k] - momentum[i, k]) > _ROUNDING * momentum[i, 3]
                sums[v, k] = 0.0
            if vertices[v, _TIED] and start[i] >= 0:
                vertices[start[i], _TIED] = 1

        for i in range(first, last):
            system[i] = parent[i] = -1
            if start[i] < 0:
                continue
            if vertices[start[i], _IN] == 1:
                parent[i] = vertices[start[i], _ENTERING] - first
            decays = end[i] >= 0 and vertices[end[i], _OUT] > 1 and not vertices[end[i], _TIED]
            if not decays and (end[i] >= 0 or status[i] != _FINAL):
                continue
            v = system[i] = vertices[start[i], _HOME]
            vertices[v, _MEMBERS] += 1
            vertices[v, _MATCHING] += matches[i]
            for k in range(4):
                sums[v, k] += momentum[i, k]
            square = momentum[i, 3] ** 2 - momentum[i, 0] ** 2 - momentum[i, 1] ** 2 - momentum[i, 2] ** 2
            # A stated mass is more precise than a light particle's momentum. A decay needs the momentum's own.
            stated = not decays and abs(square - given_mass[i] ** 2) < 1e-5 * momentum[i, 3] ** 2
            mass[i] = max(given_mass[i], 0.0) if stated else np.sqrt(max(square, 0.0))
            sums[v, 4] += 0.0 if matches[i] else mass[i]
        for i in range(first, last):
            v = system[i]
            part[i] = STRANDED if matches[i] else OUTSIDE
            if v < 0:
                continue
            moving = sums[v, 0] ** 2 + sums[v, 1] ** 2 + sums[v, 2] ** 2
            room[i] = np.sqrt(max(sums[v, 3] ** 2 - moving, 0.0)) - sums[v, 4]
            if matches[i] and vertices[v, _IN] == 1 and vertices[v, _OUT] == 1 and moving > 0:
                part[i], room[i] = GUN, sums[v, 3]
            elif vertices[v, _MATCHING] and vertices[v, _MEMBERS] > 1 and room[i] > 0:
                part[i] = SHOWERS if matches[i] else SPECTATOR
            else:
                system[i] = -1
