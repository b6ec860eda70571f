"""The flow of electric charge and of colour through the shower."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hepmc_io.record.events import Status
from qshower.model.properties import OCTET, TRIPLET, colour_of, three_charge
from qshower.settings import Settings
from validation.events.lineage import Graph, Lineage, events_with
from validation.events.record import Findings

#: Codes from here on are those of hadrons and nuclei, if they are a beam's.
_HADRONS = 100


def by_code(of: Callable[[int], float], codes: np.ndarray) -> np.ndarray:
    distinct, index = np.unique(codes, return_inverse=True)
    return np.array([of(code) for code in distinct.tolist()], float)[index]


def _signed_colour(code: int) -> int:
    """An additive stand-in for the representation, which a fermion and its antifermion cancel in."""
    return colour_of(abs(code)) * (1 if code > 0 else -1)


def _unconserved(lineage: Lineage, settings: Settings, of: Callable[[int], float]) -> np.ndarray:
    """The events in which a boson has some of this additive quantity, or a fermion's line changes it."""
    batch = lineage.batch
    kept, made, roots = lineage.summed(by_code(of, batch.particles.pdg * lineage.showered))
    wrong = events_with(batch.emissions, made + kept * lineage.splits != 0)
    change = roots - by_code(of, batch.initial.pdg)
    if settings["Process:pairState"] == "given":
        return wrong | events_with(batch.initial, change != 0)
    # An entangled state replaces both flavours of a pair.
    return wrong | (np.bincount(batch.initial.owners, change, len(batch)) != 0)


def charge_and_colour(lineage: Lineage, settings: Settings, untested: Callable[[str], object]) -> Findings:
    batch = lineage.batch
    from_beams = not lineage.run.input_name and len(settings["Process:initial"]) > 1
    wrong = _unconserved(lineage, settings, three_charge)
    if from_beams:
        wrong |= np.bincount(batch.initial.owners, by_code(three_charge, batch.initial.pdg), len(batch)) != 0
    yield "Electric charge is conserved", wrong
    yield "Every branching conserves the colour representation", _unconserved(lineage, settings, _signed_colour)
    if graph := lineage.graph:
        yield "Colour lines are unbroken", _broken_lines(lineage, graph, from_beams, untested)


def _broken_lines(lineage: Lineage, graph: Graph, from_beams: bool, untested: Callable[[str], object]) -> np.ndarray:
    """Only the shower's particles answer for their colour tags: an input may have junctions, or no tags at all."""
    batch, record = lineage.batch, graph.record
    colour = by_code(colour_of, batch.particles.pdg * lineage.showered)
    if not colour.any() and record.colour is None:
        return np.zeros(len(batch), bool)
    all_tags = np.zeros((len(record.pdg), 2), np.int64) if record.colour is None else record.colour.astype(np.int64)
    tags = all_tags[graph.rows]
    needed = np.column_stack([(colour == side) | (colour == OCTET) for side in (TRIPLET, -TRIPLET)])
    bare, fits = ~tags.any(axis=1), ((tags != 0) == needed).all(axis=1)
    net, uses, loose_ends = _tag_counts(graph, all_tags)
    net, uses = net[graph.rows], uses[graph.rows]

    # A boson's pair starts a line of its own.
    first, second = lineage.kept[lineage.splits], lineage.made[lineage.splits]
    wrong = lineage.showered & ~fits
    wrong[first] |= (tags[first] != tags[second, ::-1]).any(axis=1) | (uses[first] > 2).any(axis=1)

    # An initial fermion carries on a line of the hard process.
    lines = lineage.roots[lineage.initial != 0]
    event = batch.particles.owners[lines]
    dangling = (net[lines] != 0).any(axis=1)
    if lineage.run.input_name:
        # A junction leaves three loose ends, and a hadron's partons may be missing from the record.
        whole = (loose_ends < 3) & ~events_with(record, _incoming(graph) & (abs(record.pdg) >= _HADRONS))
        broken = whole[event] & (loose_ends[event] > 0) & (not graph.has_tree)
        wrong[lines] = np.where(bare[lines], wrong[lines] & broken, wrong[lines] | (dangling & broken))
    else:
        wrong[lines] |= dangling & from_beams
    # Only LHE must have tags. HepMC has none if it was converted from an ntuple, or is of our own process in 0.1.0.
    if not graph.is_les_houches and (lineage.run.format_version == 1 or not graph.has_tree):
        if (wrong & bare).any():
            untested("colour lines, since the shower's coloured particles have no colour tags in this file")
        wrong &= ~bare
    return events_with(batch.particles, wrong) | graph.events_with(graph.ours & _changes_tags(graph, all_tags))


def _incoming(graph: Graph) -> np.ndarray:
    """The hard process's incoming particles or, in an event without them, the beams."""
    partons = graph.record.status == Status.INCOMING
    return partons | ((graph.start < 0) & ~events_with(graph.record, partons)[graph.record.owners])


def _tag_counts(graph: Graph, tags: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Among an event's incoming and final particles: each tag's net number and its uses, and the event's loose ends."""
    record = graph.record
    keys, index = np.unique(record.owners[:, None] << 32 | abs(tags), return_inverse=True)
    flow = ((graph.end < 0).astype(int) - _incoming(graph))[:, None] * [1, -1] * (tags != 0)
    net, uses = (np.bincount(index.ravel(), amounts.ravel()) for amounts in (flow, abs(flow)))
    return net[index], uses[index], np.bincount(keys >> 32, abs(net), len(record))


def _changes_tags(graph: Graph, tags: np.ndarray) -> np.ndarray:
    """For each vertex, whether the open lines that leave it are not those that entered."""
    powers = np.column_stack([(tags % 100_003) ** k @ [1, -1] for k in (1, 2)])
    return np.count_nonzero(graph.net(powers), axis=1) > 0
