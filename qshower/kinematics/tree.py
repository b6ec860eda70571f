"""The full record: the hard process, a recoil vertex for each system, and the branching tree."""

from __future__ import annotations

import numpy as np

from hepmc_io.record.columns import offsets_of
from hepmc_io.record.events import Attribute, HardEvents, Record, Status, attribute_column
from qshower.kinematics.branching import Showered
from qshower.kinematics.graph import causal_order
from qshower.kinematics.systems import GUN, SPECTATOR, Systems
from qshower.model.flavours import PHI
from qshower.model.species import Species
from qshower.runtime.jit import kernel

_FINAL, _OUTGOING, _SHOWERING = int(Status.FINAL), int(Status.OUTGOING), int(Status.SHOWERING)
_QUARKS = 8
_UNKNOWN_SPIN = 9


def full_record(
    hard: HardEvents, systems: Systems, showered: Showered, species: Species
) -> tuple[Record, np.ndarray | None]:
    """The record in the order that the writers need, and the hard events' attributes pointing into it."""
    given, particles, emissions = hard.record, showered.particles, showered.emissions
    # Every member of a system gains a copy, but a gun, and every branching adds two particles.
    copies = offsets_of((systems.vertex >= 0) & (systems.part != GUN))[given.offsets]
    offsets = given.offsets + copies + 2 * emissions.offsets
    n = offsets[-1]
    pdg, status, start, end = np.empty((4, n), np.int32)
    momentum, mass, colour = np.empty((n, 4)), np.empty(n), np.zeros((n, 2), np.int32)
    source, moved = np.empty(n, np.int64), np.empty(len(given.pdg), np.int64)
    given_colour = np.zeros((len(given.pdg), 2), np.int32) if given.colour is None else given.colour
    _grow(
        (given.offsets, given.pdg, given.status, given.start, given.end, given.mass, given_colour, moved),
        (systems.part, systems.vertex, systems.parent, showered.slot, showered.before, showered.after),
        (particles.offsets, particles.pdg, particles.momentum, particles.mass, emissions.offsets, emissions.emitter),
        (offsets, pdg, status, start, end, momentum, mass, colour, source),
        int(species.pdg[PHI]),
        np.empty((2, int(np.diff(offsets).max(initial=0)) * 2), np.int64),
    )
    lifetime_spin = origin = None
    if given.lifetime_spin is not None:
        lifetime_spin = np.where((source >= 0)[:, None], given.lifetime_spin[np.maximum(source, 0)], [0, _UNKNOWN_SPIN])
    if given.origin is not None and given.origin.any():
        # The shower happens where its initial particle was made. New vertices have no status.
        origin = given.origin[np.where(source >= 0, source, -1 - source)]
        origin[np.setdiff1d(np.arange(n), moved), 4] = 0
    record = Record(
        offsets, pdg, momentum, mass, status, start, end, colour if colour.any() else None, lifetime_spin, origin
    )
    record, rows, _ = causal_order(record)
    record = record.select(rows, offsets)
    if hard.attributes is None:
        return record, None
    place = np.empty(n, np.int64)
    place[rows] = record.positions + 1
    places = np.split(place[moved], given.offsets[1:-1])
    return record, attribute_column([_repointed(*pair) for pair in zip(hard.attributes, places, strict=True)])


def _repointed(attributes: list[Attribute], place: np.ndarray) -> list[Attribute]:
    return [(owner and int(np.sign(owner) * place[abs(owner) - 1]), name, value) for owner, name, value in attributes]


@kernel
def _grow(
    hard: tuple[np.ndarray, ...],
    systems: tuple[np.ndarray, ...],
    final: tuple[np.ndarray, ...],
    record: tuple[np.ndarray, ...],
    scalar_code: int,
    work: np.ndarray,
) -> None:
    """Fill the record, with the final particles last and in order.

    `moved` is each hard particle's new row. `source` is the hard row that a particle is a plain copy of, or
    -1 - the row of the initial particle whose shower it is part of.
    """
    offsets, hard_pdg, hard_status, hard_start, hard_end, hard_mass, hard_colour, moved = hard
    part, system, parent, slot, before, after = systems
    final_offsets, final_pdg, final_momentum, final_mass, history_offsets, emitter = final
    record_offsets, pdg, status, start, end, momentum, mass, colour, source = record
    # The row that each slot's particle has at the point reached, and each system's recoil vertex.
    current, recoil = work[0], work[1]
    for event in range(len(offsets) - 1):
        first, last = offsets[event], offsets[event + 1]
        begun, branchings = history_offsets[event], history_offsets[event + 1] - history_offsets[event]
        finals = final_offsets[event + 1] - final_offsets[event]
        row, leaves = record_offsets[event], record_offsets[event + 1] - finals
        vertex, initial, tag = 0, 0, 500
        for i in range(first, last):
            vertex, tag = max(vertex, hard_end[i] + 1), max(tag, hard_colour[i, 0], hard_colour[i, 1])
            initial += system[i] >= 0 and part[i] != SPECTATOR
        for v in range(vertex):
            recoil[v] = -1
        for j in range(finals):
            current[j] = leaf = leaves + j
            pdg[leaf], mass[leaf], status[leaf], end[leaf] = (
                final_pdg[final_offsets[event] + j],
                final_mass[final_offsets[event] + j],
                _FINAL,
                -1,
            )
            for k in range(4):
                momentum[leaf, k] = final_momentum[final_offsets[event] + j, k]

        # Undo the branchings from the last to the first. A fermion is labelled with the flavour its line ends in.
        tree = row
        for b in range(branchings - 1, -1, -1):
            kept, made = current[emitter[begun + b]], current[initial + b]
            start[kept] = start[made] = end[row] = vertex
            pdg[row], status[row] = pdg[kept] if pdg[made] == scalar_code else scalar_code, _SHOWERING
            for k in range(4):
                momentum[row, k] = momentum[kept, k] + momentum[made, k]
            mass[row] = np.sqrt(
                max(momentum[row, 3] ** 2 - momentum[row, 0] ** 2 - momentum[row, 1] ** 2 - momentum[row, 2] ** 2, 0.0)
            )
            current[emitter[begun + b]], current[finals + b] = row, kept
            vertex += 1
            row += 1

        for i in range(first, last):
            in_place = part[i] == GUN or (system[i] < 0 and slot[i] >= 0)
            here = copy = moved[i] = current[slot[i]] if in_place else row
            start[here], source[here] = hard_start[i], i
            if not in_place:
                pdg[row], status[row], end[row], mass[row] = hard_pdg[i], hard_status[i], hard_end[i], hard_mass[i]
                for k in range(4):
                    momentum[row, k] = before[i, k]
                row += 1
                if system[i] >= 0:
                    if recoil[system[i]] < 0:
                        recoil[system[i]] = vertex
                        vertex += 1
                    copy = current[slot[i]] if slot[i] >= 0 else row
                    status[here], end[here], start[copy] = _OUTGOING, recoil[system[i]], recoil[system[i]]
                    source[copy] = i if part[i] == SPECTATOR else -1 - i
                    if slot[i] < 0:
                        pdg[row], status[row], end[row], mass[row] = (
                            hard_pdg[i],
                            hard_status[i],
                            hard_end[i],
                            hard_mass[i],
                        )
                        for k in range(4):
                            momentum[row, k] = after[i, k]
                        row += 1
            for k in range(2):
                colour[here, k] = colour[copy, k] = hard_colour[i, k]
        for i in range(first, last):
            # A gun's root takes the virtual mass too, so that momentum is conserved from the top.
            ancestor = parent[i] if part[i] == GUN else -1
            while ancestor >= 0:
                mass[moved[first + ancestor]] = mass[moved[i]]
                for k in range(4):
                    momentum[moved[first + ancestor], k] = momentum[moved[i], k]
                ancestor = parent[first + ancestor]

        # Forwards again: colour stays with the emitting fermion, and a pair of quarks starts a line of its own.
        for b in range(branchings):
            mother, kept, made = tree + branchings - 1 - b, current[finals + b], current[initial + b]
            source[kept] = source[made] = source[mother] if source[mother] < 0 else -1 - source[mother]
            colour[kept, 0], colour[kept, 1] = colour[mother, 0], colour[mother, 1]
            if pdg[mother] == scalar_code and max(abs(pdg[kept]), abs(pdg[made])) <= _QUARKS:
                tag += 1
                colour[kept, 0 if pdg[kept] > 0 else 1] = colour[made, 0 if pdg[made] > 0 else 1] = tag
