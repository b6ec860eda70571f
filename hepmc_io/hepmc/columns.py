"""From pyhepmc's `GenEvent`s to the columnar record."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyhepmc

from hepmc_io.hepmc.attributes import COLUMNS, POINTED_AT, POINTERS
from hepmc_io.hepmc.weights import ordered_cross_sections
from hepmc_io.record.columns import Jagged, offsets_of
from hepmc_io.record.events import (
    CROSS_SECTION,
    SYSTEM,
    UNKNOWN_SPIN,
    Attribute,
    HardEvents,
    Record,
    Status,
    attribute_column,
    invariant_mass,
)
from hepmc_io.record.graph import nearest


@dataclass(frozen=True)
class Unpacked:
    """One event as pyhepmc's arrays. The work on them is done for many events at once."""

    data: pyhepmc.GenEventData
    #: Those that have a particle.
    vertices: np.ndarray
    attributes: list[Attribute]
    #: (the particle's row, a name among `COLUMNS`, the value).
    cells: list[tuple[int, str, float | np.int32]]

    @classmethod
    def of(cls, event: pyhepmc.GenEvent, order: Sequence[int]) -> Unpacked:
        """`order` is that of the weights."""
        data = pyhepmc.GenEventData()
        event.write_data(data)
        n, first, second, vertices = len(data.particles), data.links1.tolist(), data.links2.tolist(), data.vertices
        if len(set(map(min, first, second))) != len(vertices):
            vertices = vertices[[bool(vertex.particles_in or vertex.particles_out) for vertex in event.vertices]]
        child = dict(zip(first, second, strict=True))
        attributes, cells = [], []
        for owner, name, value in zip(data.attribute_id, data.attribute_name, data.attribute_string, strict=True):
            if not owner and name in POINTERS:
                # It is 0, for none, unless it names a vertex that the record has.
                owner, value = min(int(value), 0), "0"
                owner, name = (owner, POINTED_AT + name) if owner in child else (0, name)
            if 0 < owner <= n and name in COLUMNS:
                cells.append((owner - 1, name, np.int32(int(value)) if name.startswith("flow") else float(value)))
            elif not owner and name == CROSS_SECTION:
                attributes.append((0, name, ordered_cross_sections(value, order)))
            elif 0 <= owner <= n and (name, value) != ("flow3", "0"):
                attributes.append((owner, name, value))
            elif owner < 0 and owner in child:
                attributes.append((-child[owner], name, value))
        return cls(data, vertices, attributes, cells)


def hard_events_of(events: Sequence[Unpacked], order: Sequence[int]) -> HardEvents:
    """The events as columns, with their weights in this order."""
    weights = np.array([list(event.data.weights) or [1.0] for event in events])[:, order]
    number = np.array([event.data.event_number for event in events], np.int64)
    return HardEvents(number, weights, record_of(events), attribute_column([event.attributes for event in events]))


def _joined(arrays: Sequence[np.ndarray]) -> tuple[np.ndarray, Jagged]:
    """`np.concatenate` is slow for many arrays with fields."""
    values = np.frombuffer(b"".join(array.tobytes() for array in arrays), arrays[0].dtype)
    return values, Jagged(offsets_of([len(array) for array in arrays]))


def record_of(events: Sequence[Unpacked]) -> Record:
    """In GeV and mm."""
    particles, rows = _joined([event.data.particles for event in events])
    to_gev = np.array([1e-3 if e.data.momentum_unit == pyhepmc.Units.MEV else 1.0 for e in events])[rows.owners]
    momentum = to_gev[:, None] * np.column_stack([particles[name] for name in ("px", "py", "pz", "e")])
    mass = np.where(particles["is_mass_set"], to_gev * particles["mass"], invariant_mass(momentum))
    colour, lifetime_spin = np.zeros((len(mass), 2), np.int32), np.full((len(mass), 2), [0, UNKNOWN_SPIN])
    tables = {"colour": colour, "lifetime_spin": lifetime_spin}
    for first, event in zip(rows.offsets.tolist(), events, strict=False):
        for row, name, value in event.cells:
            field, column = COLUMNS[name]
            tables[field][first + row, column] = value

    vertices, spans = _joined([event.vertices for event in events])
    start, end = _links(events, rows)
    is_entered = np.zeros(len(vertices) + 1, bool)
    is_entered[end[end >= 0]] = True
    status = particles["status"].copy()
    # A beam needs no vertex to come from.
    start[~is_entered[start] & (status == Status.BEAM)] = -1
    orphans = ~is_entered[start] & ((start >= 0) | (status == Status.FINAL))
    # Each event's own position follows those of all the vertices.
    places = np.where(start >= 0, start, len(vertices) + rows.owners)
    origins = _origins(events, vertices, spans, places, end)
    base = spans.offsets[rows.owners]
    start, end = (np.where(vertex >= 0, vertex - base, -1).astype(np.int32) for vertex in (start, end))
    pdg = particles["pid"].copy()
    record = Record(rows.offsets, pdg, momentum, mass, status, start, end, colour, lifetime_spin, origins[places])
    if not orphans.any():
        return record
    positions = origins[len(vertices) :]
    parts = [_rooted(record.cut(i, i + 1), orphans[rows.rows(i)], positions[i]) for i in range(len(rows))]
    return Record.concatenate(parts)


def _links(events: Sequence[Unpacked], rows: Jagged) -> tuple[np.ndarray, np.ndarray]:
    """The vertex at which each particle starts and the one at which it ends, counted through all the events."""
    (first, links), (second, _) = _joined([e.data.links1 for e in events]), _joined([e.data.links2 for e in events])
    # The links come vertex by vertex. A vertex's id need not tell its place among the others.
    vertex = np.cumsum((np.diff(np.minimum(first, second), prepend=0) != 0) | (links.positions == 0)) - 1
    row, entering = rows.offsets[links.owners] + np.maximum(first, second) - 1, first > 0
    start, end = np.full((2, rows.offsets[-1]), -1)
    end[row[entering]], start[row[~entering]] = vertex[entering], vertex[~entering]
    return start, end


def _origins(
    events: Sequence[Unpacked], vertices: np.ndarray, spans: Jagged, places: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """The position and the status of each vertex, then each event's position."""
    of_events = [[(at := event.data.event_pos).x, at.y, at.z, at.t, 0] for event in events]
    origins = np.vstack([np.column_stack([vertices[name] for name in ("x", "y", "z", "t", "status")]), of_events])
    if (is_placed := np.count_nonzero(origins[:, :4], axis=1) > 0).any():
        to_mm = np.array([10.0 if event.data.length_unit == pyhepmc.Units.CM else 1.0 for event in events])
        origins[:, :4] *= np.append(to_mm[spans.owners], to_mm)[:, None]
        # A vertex without a position is where its first parent was made or, if it has none, where the event is.
        event_places = len(vertices) + np.append(spans.owners, np.arange(len(events)))
        before, entering = event_places.copy(), np.flatnonzero(end >= 0)[::-1]
        before[end[entering]], is_placed[len(vertices) :] = places[entering], True
        found = nearest(before, is_placed)
        origins[:, :4] = origins[np.where(found >= 0, found, event_places), :4]
    return origins


def _rooted(record: Record, is_orphan: np.ndarray, position: np.ndarray) -> Record:
    """One event with a parent for the particles that come from nothing, as a gun's do. HepMC2 needs one."""
    if not len(orphans := np.flatnonzero(is_orphan)):
        return record
    n = len(record.pdg)
    record = record.select(np.append(np.arange(n), orphans[0]), offsets_of([n + 1]))
    assert record.origin is not None and record.colour is not None and record.lifetime_spin is not None
    record.end[n] = record.start[orphans] = max(record.start.max(), record.end.max()) + 1
    record.start[n], record.status[n], record.origin[n] = -1, Status.BEAM, position
    if len(orphans) > 1:
        record.pdg[n], record.momentum[n] = SYSTEM, record.momentum[orphans].sum(axis=0)
        record.mass[n], record.colour[n] = invariant_mass(record.momentum[n]), 0
        record.lifetime_spin[n] = 0, UNKNOWN_SPIN
    return record
