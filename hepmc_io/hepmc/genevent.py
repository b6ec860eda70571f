"""Between the columnar record and pyhepmc's `GenEvent`."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyhepmc

from hepmc_io.hepmc.attributes import COLUMNS, HEAVY_ION, POINTED_AT, POINTERS, column_attributes, with_ids
from hepmc_io.hepmc.weights import Weights, ordered_cross_sections
from hepmc_io.hepmc.writer3 import tools, weight_names
from hepmc_io.record.columns import offsets_of
from hepmc_io.record.cross_sections import running
from hepmc_io.record.events import (
    CROSS_SECTION,
    PDF,
    PREFIX,
    SYSTEM,
    UNKNOWN_SPIN,
    Attribute,
    EventBatch,
    HardEvents,
    Record,
    Status,
    attribute_column,
    invariant_mass,
)
from hepmc_io.record.graph import Graph, inherited_attributes, nearest
from hepmc_io.run import KNOWN_AT_START, Run
from hepmc_io.text.attributes import SHOWERED, pack_run
from hepmc_io.text.history import history_lines, history_of
from hepmc_io.text.lines import Text, joined

_INTEGERS = ("flow1", "flow2", "flow3", "signal_process_id", "mpi", PREFIX + "emissions", *POINTERS)
_FLOATS = ("event_scale", "alphaQCD", "alphaQED", "theta", "phi", "lheLifetime", "lheSpin")
_CLASSES = {PDF: pyhepmc.GenPdfInfo, HEAVY_ION: pyhepmc.GenHeavyIon}


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Keep HepMC3's diagnostics off standard output, where events may be going."""
    setup = pyhepmc.Setup
    before = setup.print_errors, setup.print_warnings, setup.debug_level
    setup.print_errors, setup.print_warnings, setup.debug_level = False, False, 0
    try:
        yield
    finally:
        setup.print_errors, setup.print_warnings, setup.debug_level = before


def run_info(run: Run) -> pyhepmc.GenRunInfo:
    info = pyhepmc.GenRunInfo()
    info.weight_names = weight_names(run)
    info.tools = [pyhepmc.GenRunInfo.ToolInfo(*tool) for tool in tools(run)]
    for name, value in [*run.input_attributes, *pack_run(run, KNOWN_AT_START)]:
        info.attributes[name] = value
    return info


class GenEventMaker:
    """Makes a batch's `GenEvent`s. `earlier` is the sums of the weights before the batch."""

    def __init__(self, batch: EventBatch, run: Run, earlier: np.ndarray | float = 0.0) -> None:
        if batch.record is None:
            raise ValueError("these events have no full record, which HepMC needs")
        self.batch, self.run, self.record, self._earlier = batch, run, batch.record, earlier
        self.numbers = batch.number.tolist()

    @cached_property
    def graph(self) -> Graph:
        return Graph(self.record)

    @cached_property
    def parents(self) -> np.ndarray:
        """HEPEVT's first and last parent of each row, counting from 1 within the event."""
        ids, offsets = np.append(self.record.positions[self.graph.parents] + 1, 0), self.graph.entering.offsets
        ranges = np.column_stack([ids[offsets[:-1]], ids[offsets[1:] - 1]])
        return np.vstack([ranges, [0, 0]]).astype(np.int32)[self.graph.start]

    @cached_property
    def _is_hepevt(self) -> np.ndarray:
        """Marks the events whose parents are adjacent and come first, which pyhepmc takes fastest, as arrays."""
        first, last = self.parents.T
        entering = np.append(self.graph.entering.counts, 1)[self.graph.start]
        irregular = (last - first + 1 != entering) | (last > self.record.positions)
        return np.bincount(self.record.owners[irregular], minlength=len(self.record)) == 0

    @cached_property
    def _attributes(self) -> list[list[Attribute]]:
        """All but the cross section and the history, with HepMC's ids for owners."""
        record, starts = self.record, self.graph.ids[self.graph.start]
        events = [with_ids(given, starts[record.rows(i)]) for i, given in enumerate(inherited_attributes(self.batch))]
        events = events or [[] for _ in self.numbers]
        for name, rows, values in column_attributes(record):
            for i, j, value in zip(record.owners[rows].tolist(), record.positions[rows].tolist(), values, strict=True):
                events[i].append((j + 1, name, str(value)))
        return events

    @cached_property
    def _histories(self) -> Text:
        return joined(*history_lines(history_of(self.batch, self.record.positions + 1), ""))

    @cached_property
    def _cross_sections(self) -> tuple[np.ndarray, np.ndarray]:
        return running(self.batch, self.run, self._earlier)

    @cached_property
    def _run_info(self) -> pyhepmc.GenRunInfo:
        return run_info(self.run)

    def make(self, i: int) -> pyhepmc.GenEvent:
        """Event i, whole."""
        event, record, rows = pyhepmc.GenEvent(), self.record, self.record.rows(i)
        if self._is_hepevt[i]:
            columns = *np.ascontiguousarray(record.momentum[rows].T), record.mass[rows], record.pdg[rows]
            event.from_hepevt(self.numbers[i], *columns, record.status[rows], self.parents[rows], None)
        else:
            self._link(event, i)
        first_children = self.graph.first_child[self.graph.vertices.rows(i)]
        if record.origin is not None and record.origin[rows].any():
            _place(event, record.origin[rows], record.start[rows], first_children - rows.start)
        event.run_info, event.weights = self._run_info, self.batch.weights[i].tolist()

        particles = event.particles
        history = (line.split(" ", 1) for line in self._histories.span(i, i + 1).decode().splitlines())
        for owner, name, value in [*self._attributes[i], *((0, name, value) for name, value in history)]:
            # pyhepmc numbers the vertices in its own way.
            if (named := int(value) if name in POINTERS and not owner else owner) < 0:
                vertex = particles[first_children[-named - 1] - rows.start].production_vertex
                value = value if owner else str(vertex.id)
            target = event if owner == 0 else particles[owner - 1] if owner > 0 else vertex
            target.attributes[name] = _typed(name, value)
        table, counts = (column[i].tolist() for column in self._cross_sections)
        event.cross_section = cross_section = pyhepmc.GenCrossSection()
        cross_section.set_cross_section(*table[0], *counts)
        for k, (size, error) in enumerate(table):
            cross_section.set_xsec(k, size)
            cross_section.set_xsec_err(k, error)
        return event

    def _link(self, event: pyhepmc.GenEvent, i: int) -> None:
        """Fill the event object by object."""
        record, graph = self.record, self.graph
        event.event_number = self.numbers[i]
        vertices = {v: pyhepmc.GenVertex() for v in range(*graph.vertices.offsets[i : i + 2])}
        for vertex in vertices.values():
            event.add_vertex(vertex)
        for row in range(*record.offsets[i : i + 2]):
            momentum = pyhepmc.FourVector(*record.momentum[row].tolist())
            particle = pyhepmc.GenParticle(momentum, int(record.pdg[row]), int(record.status[row]))
            particle.generated_mass = float(record.mass[row])
            event.add_particle(particle)
            if graph.start[row] >= 0:
                vertices[graph.start[row]].add_particle_out(particle)
            if graph.end[row] >= 0:
                vertices[graph.end[row]].add_particle_in(particle)


def _place(event: pyhepmc.GenEvent, origin: np.ndarray, start: np.ndarray, first_children: np.ndarray) -> None:
    """Give the event its position, and its vertices their positions and statuses."""
    if (roots := origin[start < 0, :4]).any():
        data = pyhepmc.GenEventData()
        event.write_data(data)
        data.event_pos = pyhepmc.FourVector(*roots[0].tolist())
        event.read_data(data)
    particles = event.particles
    for child in first_children.tolist():
        *position, status = origin[child].tolist()
        vertex = particles[child].production_vertex
        vertex.position, vertex.status = pyhepmc.FourVector(*position), int(status)


def _typed(name: str, value: str) -> object:
    if name in _CLASSES:
        attribute = _CLASSES[name]()
        # HepMC3 reports a failure for its own text of a heavy-ion collision, though it has read all the usual fields.
        attribute.from_string(value)
        return attribute
    with contextlib.suppress(ValueError):
        return float(value) if name in _FLOATS else int(value) if name in _INTEGERS else value
    return value


def _weights(event: pyhepmc.GenEvent) -> Weights:
    return Weights.named(list(event.run_info.weight_names) if event.run_info else [], len(event.weights))


def weight_order(event: pyhepmc.GenEvent) -> tuple[list[str], list[int]]:
    """Names for an event's weights with the nominal one first, and where each stands in the event."""
    weights = _weights(event)
    return weights.names, weights.order


def given_run(event: pyhepmc.GenEvent) -> Run:
    """What an event says of its run. NaN stands for a cross section that it does not give."""
    tools = [[tool.name, tool.version, tool.description] for tool in event.run_info.tools] if event.run_info else []
    weights = _weights(event)
    return Run(weight_names=weights.names, cross_section=np.nan, input_tools=tools, input_nominal_name=weights.nominal)


def cautions_of(event: pyhepmc.GenEvent) -> list[str]:
    """Warnings about showering this event and its like."""
    is_showered = event.run_info is not None and PREFIX + "card" in event.run_info.attributes
    found = [_weights(event).caution, SHOWERED * is_showered]
    return [f"the hard events: {caution}" for caution in found if caution]


def hard_events(events: Sequence[pyhepmc.GenEvent], order: list[int]) -> HardEvents:
    """The events as columns, in GeV and mm, with their weights in this order."""
    records, attributes = zip(*(columns_of(event, order) for event in events), strict=True)
    weights = np.array([list(event.weights) or [1.0] for event in events])[:, order]
    number = np.array([event.event_number for event in events], np.int64)
    return HardEvents(number, weights, Record.concatenate(records), attribute_column(attributes))


def columns_of(event: pyhepmc.GenEvent, order: list[int]) -> tuple[Record, list[Attribute]]:
    """One event's record and attributes."""
    data = pyhepmc.GenEventData()
    event.write_data(data)
    particles, first, second = data.particles, data.links1, data.links2
    n = len(particles)
    to_gev = 1e-3 if data.momentum_unit == pyhepmc.Units.MEV else 1.0
    momentum = to_gev * np.stack([particles[name] for name in ("px", "py", "pz", "e")], axis=1)
    mass = to_gev * particles["mass"]
    if not particles["is_mass_set"].all():
        mass = np.where(particles["is_mass_set"], mass, invariant_mass(momentum))

    # The links come vertex by vertex. A vertex's id need not tell its place among the others.
    ids = np.minimum(first, second)
    is_new = np.diff(ids, prepend=0) != 0
    vertex, ids, vertices = np.cumsum(is_new) - 1, ids[is_new], data.vertices
    if len(ids) != len(vertices):
        vertices = vertices[[bool(v.particles_in or v.particles_out) for v in event.vertices]]
    start, end = np.full((2, n), -1, np.int32)
    entering = first > 0
    end[first[entering] - 1] = vertex[entering]
    start[second[~entering] - 1] = vertex[~entering]

    tables: dict[str, Any] = {"colour": np.zeros((n, 2), np.int32), "lifetime_spin": np.full((n, 2), [0, UNKNOWN_SPIN])}
    attributes = []
    for owner, name, value in zip(data.attribute_id, data.attribute_name, data.attribute_string, strict=True):
        if not owner and name in POINTERS:
            # It is 0, for none, unless it names a vertex that the record has.
            owner, value = min(int(value), 0), "0"
            owner, name = (owner, POINTED_AT + name) if owner in ids[start[start >= 0]] else (0, name)
        if 0 < owner <= n and name in COLUMNS:
            tables[COLUMNS[name][0]][owner - 1, COLUMNS[name][1]] = float(value)
        elif (name, value) == ("flow3", "0"):
            continue
        elif 0 <= owner <= n:
            is_cross_section = not owner and name == CROSS_SECTION
            attributes.append((owner, name, ordered_cross_sections(value, order) if is_cross_section else value))
        elif len(children := np.flatnonzero(np.append(ids, 0)[start] == owner)):
            attributes.append((-int(children[0]) - 1, name, value))
    origin = _origins(data, vertices, start, end)
    pdg, status = particles["pid"].copy(), particles["status"].copy()
    record = Record(offsets_of([n]), pdg, momentum, mass, status, start, end, **tables, origin=origin[start])
    return _rooted(record, origin[-1]), attributes


def _origins(data: pyhepmc.GenEventData, vertices: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The position and the status of each vertex, and last the event's position."""
    origin = np.zeros((len(vertices) + 1, 5))
    for column, name in enumerate(("x", "y", "z", "t", "status")):
        origin[:-1, column] = vertices[name]
    origin[-1, :4] = list(data.event_pos)
    if (is_placed := np.count_nonzero(origin[:, :4], axis=1) > 0).any():
        # A vertex without a position is where its first parent was made.
        before = np.full(len(origin), -1)
        before[end[::-1]] = start[::-1]
        before[-1] = -1
        origin[:, :4] = origin[nearest(before, is_placed), :4] * (10 if data.length_unit == pyhepmc.Units.CM else 1)
    return origin


def _rooted(record: Record, position: np.ndarray) -> Record:
    """Give particles that come from nothing, as a gun's do, a parent: HepMC2 needs one. A beam needs no vertex."""
    assert record.origin is not None and record.colour is not None
    is_entered = np.zeros(2 * len(record.pdg) + 1, bool)
    is_entered[record.end[record.end >= 0]] = True
    parentless = ~is_entered[record.start]
    beams = parentless & (record.status == Status.BEAM)
    record.start[beams], record.origin[beams] = -1, position
    orphans = np.flatnonzero(parentless & ((record.start >= 0) | (record.status == Status.FINAL)))
    if not len(orphans):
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
