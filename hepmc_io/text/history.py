"""What the ntuple holds beyond an event's particles, as named lists of numbers that every text format can carry."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hepmc_io.record.columns import offsets_of
from hepmc_io.record.events import PREFIX, Codes, Emissions, EventBatch, HardEvents, Particles, Products, Status
from hepmc_io.run import Run
from hepmc_io.text.attributes import PIECE, comment_lines, pack, unpack
from hepmc_io.text.lines import Text, framed, joined, listed, texts

#: For each name: where each event's numbers begin, and the numbers.
Lists = dict[str, tuple[np.ndarray, np.ndarray]]

#: `slots` are the file's numbers for the particles of `Particle`, then for those of `Product`.
NAMES = ("initial", "step", "emitter", "theta", "z", "scale", "slots", "mother")
#: LHE has no positions, so it has the products' distinct `vertices` and the one at which each was `made`.
#: It has the `weights` too if it holds them multiplied by a factor.
_LHE_NAMES = ("vertices", "made", "weights")


def history_of(batch: EventBatch, ids: np.ndarray) -> Lists:
    """`ids` is the number that each row of the record has in the file."""
    emissions, products, record = batch.emissions, batch.products, batch.record
    lists = {"initial": (batch.initial.offsets, batch.initial.pdg)}
    for name in "step", "emitter", "theta", "z", "scale":
        if (values := getattr(emissions, name)) is not None:
            lists[name] = emissions.offsets, values
    if products is not None:
        assert record is not None and record.slot is not None
        offsets = batch.particles.offsets + products.offsets
        rows = np.flatnonzero(record.slot >= 0)
        slots = np.zeros(offsets[-1], np.int64)
        slots[offsets[record.owners[rows]] + record.slot[rows]] = ids[rows]
        lists |= {"slots": (offsets, slots), "mother": (products.offsets, products.mother)}
    return lists


def vertices_of(products: Products) -> Lists:
    is_new = products.positions == 0
    is_new[1:] |= (products.vertex[1:] != products.vertex[:-1]).any(axis=1)
    offsets = products.offsets_among(np.flatnonzero(is_new))
    made = np.cumsum(is_new) - 1 - offsets[products.owners]
    return {"vertices": (4 * offsets, products.vertex[is_new]), "made": (products.offsets, made)}


def history_lines(lists: Lists, lead: str) -> list[Text]:
    """Columns of lines, with a cell for each event. A line is `lead`, a name and a value."""
    columns = [framed(f"{lead}{PREFIX}emissions", np.diff(lists["z"][0]), after="\n")]
    for name, (offsets, values) in lists.items():
        filled = np.flatnonzero(np.diff(offsets))
        cells = listed(values, np.append(offsets[filled], offsets[-1]))
        lines = joined(f"{lead}{PREFIX}{name}", cells, "\n")
        if len(long := np.flatnonzero(cells.sizes > PIECE)):
            packed = (pack(PREFIX + name, cells.span(i, i + 1)[1:].decode()) for i in long.tolist())
            lines = lines.replaced(long, texts(comment_lines(lead, pieces) for pieces in packed))
        columns.append(lines.placed(filled, len(offsets) - 1))
    return columns


def lists_in(events: Sequence[list[tuple[int, str, str]]]) -> Lists:
    """The inverse of `history_lines`, from each event's attributes."""
    ours = [{name: value for owner, name, value in attributes if not owner} for attributes in events]
    present = set().union(*ours)
    words: dict[str, list[list[str]]] = {
        name: [unpack(PREFIX + name, event).split() for event in ours] if PREFIX + name in present else [[]] * len(ours)
        for name in (*NAMES, *_LHE_NAMES)
    }
    if [len(event) for event in words["z"]] != [int(event[PREFIX + "emissions"]) for event in ours]:
        raise ValueError("a history has another length than it says")
    return lists_of(words)


def lists_of(words: Mapping[str, Sequence[Sequence[str]]]) -> Lists:
    return {
        name: (offsets_of([len(event) for event in events]), np.array([float(w) for event in events for w in event]))
        for name, events in words.items()
    }


def restored(hard: HardEvents, lists: Lists, run: Run) -> EventBatch:
    """The batch that was written, from its record in the file's order and its history."""

    def column(name: str, offsets: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        if not np.array_equal(lists[name][0], offsets):
            raise ValueError("a history has another length than it says")
        return lists[name][1].astype(dtype)

    def particles(rows: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return offsets, record.pdg[rows], record.momentum[rows], record.mass[rows]

    record, products = hard.record, None
    initial = Codes(lists["initial"][0], lists["initial"][1].astype(np.int32))
    offsets = lists["z"][0]
    emissions = Emissions(
        offsets,
        column("step", offsets, np.int32),
        column("emitter", offsets, np.int32),
        column("theta", offsets),
        column("z", offsets),
        column("scale", offsets) if run.model == "dark" else None,
    )
    if run.decays:
        slots, offsets = Codes(lists["slots"][0], lists["slots"][1].astype(np.int64)), lists["mother"][0]
        rows = record.offsets[slots.owners] + slots.pdg - 1
        is_product = slots.positions >= (slots.counts - np.diff(offsets))[slots.owners]
        final = Particles(*particles(rows[~is_product], slots.offsets - offsets))
        if len(lists.get("made", ((), ()))[1]):
            first = np.repeat(lists["vertices"][0][:-1] // 4, np.diff(offsets))
            vertex = lists["vertices"][1].reshape(-1, 4)[first + column("made", offsets, np.int64)]
        else:
            vertex = np.zeros((offsets[-1], 4)) if record.origin is None else record.origin[rows[is_product], :4]
        products = Products(*particles(rows[is_product], offsets), column("mother", offsets, np.int32), vertex)
        slot, status = np.full(len(record.pdg), -1, np.int32), record.status.copy()
        slot[rows] = slots.positions
        status[rows[status[rows] != Status.FINAL]] = Status.DECAYED
        record = replace(record, slot=slot, status=status)
    else:
        rows = np.flatnonzero(record.status == Status.FINAL)
        final = Particles(*particles(rows, record.offsets_among(rows)))
    weights = lists["weights"][1].reshape(len(hard), -1) if len(lists.get("weights", ((), ()))[1]) else hard.weights
    return EventBatch(hard.number, weights, initial, final, emissions, record, hard.attributes, products)
