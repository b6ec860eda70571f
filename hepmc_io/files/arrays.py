"""Reading files into awkward arrays."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from hepmc_io.files.reading import Paths, Selection
from hepmc_io.run import Run

if TYPE_CHECKING:
    import awkward as ak

    from hepmc_io.record.events import EventBatch


def read(path: Paths, *, entry_start: int | None = None, entry_stop: int | None = None) -> ak.Array:
    """The events of a file, of a pattern such as "part-*.root" or of a list, as `qshower.generate` returns them.

    `entry_start` and `entry_stop` count through all the files, as the ends of a slice do.
    """
    from hepmc_io.ntuple.branches import no_events, to_awkward

    selection = Selection(path, entry_start, entry_stop)
    pieces = list(_plain(selection))
    return _array(pieces) if pieces else to_awkward(no_events(selection.runs[0]), selection.runs)


def iterate(
    paths: Paths, step_size: int = 100_000, *, entry_start: int | None = None, entry_stop: int | None = None
) -> Iterator[ak.Array]:
    """What `read` returns, in arrays of `step_size` events and a shorter last one. Memory holds one at a time."""
    if not isinstance(step_size, numbers.Real) or not 1 <= step_size < 2**63 or step_size % 1:
        raise ValueError(f"step_size should be a positive number of events, not {step_size!r}")
    return _steps(Selection(paths, entry_start, entry_stop), int(step_size))


def _plain(selection: Selection) -> Iterator[tuple[Run, EventBatch]]:
    return ((run, replace(batch, record=None, attributes=None)) for run, batch in selection)


def _steps(selection: Selection, size: int) -> Iterator[ak.Array]:
    pieces, wanted = [], size
    for run, batch in _plain(selection):
        while len(batch):
            taken = min(wanted, len(batch))
            pieces.append((run, batch.cut(0, taken)))
            batch, wanted = batch.cut(taken, len(batch)), wanted - taken
            if not wanted:
                yield _array(pieces)
                pieces, wanted = [], size
    if pieces:
        yield _array(pieces)


def _array(pieces: list[tuple[Run, EventBatch]]) -> ak.Array:
    from hepmc_io.ntuple.branches import to_awkward
    from hepmc_io.record.events import EventBatch

    runs = {id(run): run for run, _ in pieces}
    return to_awkward(EventBatch.concatenate([batch for _, batch in pieces]), list(runs.values()))
