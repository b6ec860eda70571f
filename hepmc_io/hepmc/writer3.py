"""Writing HepMC3 text."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from hepmc_io.hepmc.attributes import column_attributes, with_ids
from hepmc_io.record.cross_sections import known_to, running
from hepmc_io.record.events import CROSS_SECTION, EventBatch, Record
from hepmc_io.record.graph import Graph, inherited_attributes
from hepmc_io.run import KNOWN_AT_START, Run, distinct_names
from hepmc_io.text.attributes import pack_merged, pack_run, summary
from hepmc_io.text.blocks import HEPMC3
from hepmc_io.text.history import history_lines, history_of
from hepmc_io.text.lines import Text, framed, joined, listed, numbers, texts

#: The release of HepMC3 whose text ours is tested against.
VERSION = "HepMC::Version 3.02.05\n"


def weight_names(run: Run) -> list[str]:
    """HepMC3 splits the names at white space."""
    return distinct_names(run.weight_names, lambda name: re.sub(r'[\s"\\]', "_", name) or "_")


def tools(run: Run) -> list[list[str]]:
    return [*run.input_tools, ["qshower", run.program_version, "quantum parton shower"]]


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace("\n", "\\|")


def _attribute_lines(lead: str, attributes: Sequence[Sequence[str]]) -> str:
    return "".join(f"{lead}{name} {_escaped(value)}\n" for name, value in attributes)


def header(run: Run, merged: Sequence[Run] = ()) -> bytes:
    lines = [("W", weight_names(run)), *(("T", tool) for tool in tools(run))]
    listed = "".join(f"{letter} {_escaped(chr(10).join(words))}\n" for letter, words in lines)
    attributes = [*run.input_attributes, *pack_run(run, KNOWN_AT_START), *pack_merged(merged)]
    return f"{VERSION}{HEPMC3.signature}\n{listed}{_attribute_lines('A ', attributes)}".encode()


def events(batch: EventBatch, record: Record, run: Run, earlier: np.ndarray) -> Text:
    """A cell for each event. `earlier` is the sums of the weights before these."""
    graph, ids = Graph(record), record.positions + 1
    table, counts = running(batch, run, earlier)
    others = [numbers(table[:, 1:].reshape(len(batch), -1))] if table.shape[1] > 1 else []
    return joined(
        "E",
        numbers(batch.number, graph.vertices.counts, record.counts),
        _event_positions(record),
        "\nU GEV MM\nW",
        numbers(batch.weights),
        f"\nA 0 {CROSS_SECTION}",
        numbers(table[:, 0]),
        numbers(counts),
        *others,
        "\n",
        *_attributes(batch, record, graph, ids),
        *history_lines(history_of(batch, ids), "A 0 "),
        _particles(record, graph, ids).grouped(record.offsets),
    )


def _positions(points: np.ndarray) -> Text:
    moved = np.flatnonzero(points.any(axis=1))
    return joined(" @", numbers(points[moved])).placed(moved, len(points))


def _event_positions(record: Record) -> Text | str:
    if record.origin is None:
        return ""
    points, roots = np.zeros((len(record), 4)), np.flatnonzero(record.start < 0)[::-1]
    points[record.owners[roots]] = record.origin[roots, :4]
    return _positions(points)


def _attributes(batch: EventBatch, record: Record, graph: Graph, ids: np.ndarray) -> list[Text]:
    columns = [
        joined("A", numbers(ids[rows]), f" {name}", numbers(values), "\n").grouped(record.offsets_among(rows))
        for name, rows, values in column_attributes(record)
    ]
    if given := inherited_attributes(batch):
        starts = graph.ids[graph.start]
        owned = (with_ids(attributes, starts[record.rows(i)]) for i, attributes in enumerate(given))
        columns.append(texts("".join(f"A {o} {name} {_escaped(v)}\n" for o, name, v in event) for event in owned))
    return columns


def _particles(record: Record, graph: Graph, ids: np.ndarray) -> Text:
    """Each particle's line, behind that of its vertex if it is the first to leave one that needs a line."""
    first, vertex_ids = graph.first_child, graph.ids
    parent = graph.leading[:-1]
    # A plain vertex with one parent goes by that parent's id.
    has_line = (graph.entering.counts != 1) | (parent >= first)
    if record.origin is not None:
        has_line |= record.origin[first].any(axis=1)
    mother = np.append(np.where(has_line, vertex_ids[:-1], ids[parent]), 0)[graph.start]

    lined = np.flatnonzero(has_line)
    origin = np.zeros((len(lined), 5)) if record.origin is None else record.origin[first[lined]]
    entering = graph.entering.counts[lined]
    parents = listed(ids[graph.parents[np.repeat(has_line, graph.entering.counts)]], np.append(0, np.cumsum(entering)))
    parents.data[parents.data == ord(" ")] = ord(",")
    parents.data[parents.offsets[:-1][entering > 0]] = ord("[")
    vertices = joined(
        "V",
        numbers(vertex_ids[lined], origin[:, 4].astype(np.int64)),
        texts([" [", " "]).take(np.minimum(entering, 1)),
        parents,
        "]",
        _positions(origin[:, :4]),
        "\n",
    )
    return joined(
        vertices.placed(first[lined], len(ids)),
        framed("P", ids, mother, record.pdg),
        numbers(record.momentum, record.mass),
        framed("", record.status, after="\n"),
    )


def ending(last: bytes, run: Run) -> bytes:
    """The format has no trailer. So the last event has the final cross sections and the totals, or else the run has."""
    end = f"{HEPMC3.file_end}\n".encode()
    if not run.event_count:
        return last + _attribute_lines("A ", summary(run)).encode() + end
    nominal, *others = (f" {float(size)!r} {float(error)!r}" for size, error in known_to(run))

    def final(match: re.Match[bytes]) -> bytes:
        line = f"{match[1].decode()}{nominal}{match[2].decode()}{''.join(others)}\n"
        return (line + _attribute_lines("A 0 ", summary(run))).encode()

    return re.sub(rf"(\nA 0 {CROSS_SECTION}) \S+ \S+( \S+ \S+).*\n".encode(), final, last, count=1) + end
