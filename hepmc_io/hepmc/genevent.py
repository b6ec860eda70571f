"""Between the columnar record and pyhepmc's `GenEvent`."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pyhepmc

from hepmc_io.record.columns import offsets_of
from hepmc_io.record.events import CROSS_SECTION, Attribute, EventBatch, HardEvents, Record, Status, attribute_column
from hepmc_io.run import KNOWN_AT_START, NOMINAL, Run, distinct_names
from hepmc_io.text.attributes import PREFIX, history_lines, pack_run

#: The PDG code for a whole system, as Pythia uses it.
SYSTEM = 90

_NOMINAL_NAMES = ("default", "", "0", "weight", "nominal")
_TYPES = {"flow1": int, "flow2": int, "signal_process_id": int, "mpi": int, PREFIX + "emissions": int}
_FLOATS = ("event_scale", "alphaQCD", "alphaQED")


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


def run_info(run: Run, *, attributes: bool = True) -> pyhepmc.GenRunInfo:
    info = pyhepmc.GenRunInfo()
    # HepMC3 splits weight names at white space, and HepMC2 at quotes.
    info.weight_names = distinct_names(run.weight_names, lambda name: re.sub(r'[\s"\\]', "_", name) or "_")
    tools = [*run.input_tools, ["qshower", run.program_version, "quantum parton shower"]]
    info.tools = [pyhepmc.GenRunInfo.ToolInfo(*tool) for tool in tools]
    for name, value in [*run.input_attributes, *pack_run(run, KNOWN_AT_START)] if attributes else []:
        info.attributes[name] = value
    return info


class GenEventMaker:
    """Fills `GenEvent`s from a batch, by way of the HEPEVT arrays that pyhepmc takes fastest."""

    def __init__(self, batch: EventBatch, run: Run) -> None:
        if batch.record is None:
            raise ValueError("these events have no full record, which HepMC needs")
        self.batch, self.run, self.record = batch, run, batch.record
        record = batch.record
        base = 2 * np.repeat(record.offsets[:-1], record.counts)
        position = record.positions + 1
        ending = np.flatnonzero(record.end >= 0)
        vertex = (base + record.end)[ending]
        ranges = np.zeros((2 * record.offsets[-1] + 1, 2), np.int32)
        ranges[vertex[::-1], 0] = position[ending[::-1]]
        ranges[vertex, 1] = position[ending]
        if (ranges[:, 1] - ranges[:, 0]).sum() + np.count_nonzero(ranges[:, 0]) != len(ending):
            raise ValueError("the particles that enter a vertex are not adjacent in the record")
        self.parents = ranges[np.where(record.start >= 0, base + record.start, -1)]
        self.momentum = list(np.ascontiguousarray(record.momentum.T))
        self.offsets = record.offsets.tolist()
        self.numbers = batch.number.tolist()
        self.cross_section = f"{run.cross_section!r} {run.cross_section_error!r} -1 -1"

    def fill(self, event: pyhepmc.GenEvent, i: int) -> None:
        """Give the event its particles and vertices, and no weights or attributes."""
        record = self.record
        rows = slice(self.offsets[i], self.offsets[i + 1])
        px, py, pz, energy = self.momentum
        origin = record.origin[rows] if record.origin is not None and record.origin[rows].any() else None
        event.from_hepevt(
            self.numbers[i],
            px[rows],
            py[rows],
            pz[rows],
            energy[rows],
            record.mass[rows],
            record.pdg[rows],
            record.status[rows],
            self.parents[rows],
            None,
            *(() if origin is None else origin.T[:4]),
        )
        if origin is not None and origin[:, 4].any():
            particles = event.particles
            for j in np.flatnonzero(origin[:, 4] * self.parents[rows, 0]):
                particles[j].production_vertex.status = int(origin[j, 4])

    def attributes(self, i: int) -> list[tuple[int, str, str]]:
        """All but the history, as (HepMC id of the owner, name, value)."""
        rows = self.record.rows(i)
        found = []
        for owner, name, value in self.batch.attributes[i] if self.batch.attributes is not None else []:
            if owner < 0:
                # pyhepmc numbers vertices in the order of their first parents.
                first = self.parents[rows, 0]
                owner = -len(np.unique(first[(first > 0) & (first <= first[-owner - 1])]))
            found.append((owner, name, value))
        if all(name != CROSS_SECTION for _, name, _ in found):
            found.append((0, CROSS_SECTION, self.cross_section))
        if self.record.colour is not None:
            tags = self.record.colour[rows]
            found += [(j + 1, f"flow{k + 1}", str(tags[j, k])) for j, k in np.argwhere(tags).tolist()]
        return found

    def decorate(self, event: pyhepmc.GenEvent, i: int, attributes: Sequence[tuple[int, str, str]]) -> None:
        """Give a filled event its weights, and these attributes."""
        event.weights = self.batch.weights[i].tolist()
        particles, vertices = event.particles, event.vertices
        for owner, name, value in attributes:
            target = event if owner == 0 else particles[owner - 1] if owner > 0 else vertices[-owner - 1]
            target.attributes[name] = _typed(name, value)

    @cached_property
    def _histories(self) -> list[bytes]:
        return history_lines(self.batch, "")

    @cached_property
    def _run_info(self) -> pyhepmc.GenRunInfo:
        return run_info(self.run)

    def make(self, i: int) -> pyhepmc.GenEvent:
        """Event i, whole."""
        event = pyhepmc.GenEvent()
        event.run_info = self._run_info
        self.fill(event, i)
        history = (line.split(" ", 1) for line in self._histories[i].decode().splitlines())
        self.decorate(event, i, [*self.attributes(i), *((0, name, value) for name, value in history)])
        return event


def _typed(name: str, value: str) -> object:
    if name == CROSS_SECTION:
        cross_section = pyhepmc.GenCrossSection()
        words = value.split()
        cross_section.set_cross_section(float(words[0]), float(words[1]), *(int(w) for w in words[2:4]))
        return cross_section
    with contextlib.suppress(ValueError):
        return float(value) if name in _FLOATS else _TYPES.get(name, str)(value)
    return value


def weight_order(event: pyhepmc.GenEvent) -> tuple[list[str], list[int]]:
    """Names for an event's weights with the nominal one first, and where each stands in the event."""
    given = list(event.run_info.weight_names) if event.run_info else []
    names = given if len(given) == len(event.weights) else [str(i) for i in range(len(event.weights))]
    lowered = [name.lower() for name in names]
    nominal = next((lowered.index(name) for name in _NOMINAL_NAMES if name in lowered), 0)
    others = [i for i in range(len(names)) if i != nominal]
    return [NOMINAL, *(names[i] for i in others)], [nominal, *others]


def given_run(event: pyhepmc.GenEvent) -> Run:
    """What an event says of its run. NaN stands for a cross section that it does not give."""
    tools = [[tool.name, tool.version, tool.description] for tool in event.run_info.tools] if event.run_info else []
    return Run(weight_names=weight_order(event)[0], cross_section=np.nan, input_tools=tools)


def hard_events(events: Sequence[pyhepmc.GenEvent], order: list[int]) -> HardEvents:
    """The events as columns, in GeV and mm, with their weights in this order."""
    records, attributes = zip(*(_columns(event) for event in events), strict=True)
    weights = np.array([list(event.weights) or [1.0] for event in events])[:, order]
    number = np.array([event.event_number for event in events], np.int64)
    return HardEvents(number, weights, Record.concatenate(records), attribute_column(attributes))


def _columns(event: pyhepmc.GenEvent) -> tuple[Record, list[Attribute]]:
    data = pyhepmc.GenEventData()
    event.write_data(data)
    particles, vertices, first, second = data.particles, data.vertices, data.links1, data.links2
    n = len(particles)
    to_gev = 1e-3 if data.momentum_unit == pyhepmc.Units.MEV else 1.0
    to_mm = 10.0 if data.length_unit == pyhepmc.Units.CM else 1.0
    momentum = to_gev * np.stack([particles[name] for name in ("px", "py", "pz", "e")], axis=1)
    mass = to_gev * particles["mass"]
    if not particles["is_mass_set"].all():
        mass = np.where(particles["is_mass_set"], mass, invariant_mass(momentum))
    start, end = np.full((2, n), -1, np.int32)
    entering = first > 0
    end[first[entering] - 1] = -second[entering] - 1
    start[second[~entering] - 1] = -first[~entering] - 1
    origin = np.zeros((len(vertices) + 1, 5))
    for column, name in enumerate(("x", "y", "z", "t", "status")):
        origin[:-1, column] = vertices[name] * (to_mm if column < 4 else 1)
    colour = np.zeros((n, 2), np.int32)
    attributes = []
    for owner, name, value in zip(data.attribute_id, data.attribute_name, data.attribute_string, strict=True):
        if not -len(vertices) <= owner <= n:
            continue
        if owner > 0 and name in ("flow1", "flow2"):
            colour[owner - 1, int(name[-1]) - 1] = int(value)
        elif owner >= 0:
            attributes.append((owner, name, value))
        elif len(children := np.flatnonzero(start == -owner - 1)):
            attributes.append((-int(children[0]) - 1, name, value))
    pdg, status = particles["pid"].copy(), particles["status"].copy()
    record = Record(offsets_of([n]), pdg, momentum, mass, status, start, end, colour, None, origin[start])
    return _rooted(record), attributes


def _rooted(record: Record) -> Record:
    """Give particles that come from nothing, as a gun's do, a parent: HEPEVT and HepMC2 need one."""
    entered = np.isin(record.start, record.end[record.end >= 0])
    orphans = np.flatnonzero(~entered & ((record.start >= 0) | (record.status == Status.FINAL)))
    if not len(orphans):
        return record
    n = len(record.pdg)
    record = record.select(np.append(np.arange(n), orphans[0]), offsets_of([n + 1]))
    record.end[n] = record.start[orphans] = max(record.start.max(), record.end.max()) + 1
    record.start[n], record.status[n] = -1, Status.BEAM
    if len(orphans) > 1:
        record.pdg[n], record.momentum[n] = SYSTEM, record.momentum[orphans].sum(axis=0)
        record.mass[n] = invariant_mass(record.momentum[n])
    return record


def invariant_mass(momentum: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(momentum[..., 3] ** 2 - (momentum[..., :3] ** 2).sum(axis=-1), 0))
