"""ROOT files: the TTrees `Events` and `Runs`."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator, Sequence
from typing import IO, Any

import awkward as ak
import numpy as np
import uproot

from hepmc_io.errors import FileError
from hepmc_io.ntuple.branches import branches, from_branches, no_events
from hepmc_io.record.events import EventBatch
from hepmc_io.run import Run

_READ = 50_000
#: Stored for an empty text, which `hadd` would write in a form that uproot cannot read.
_BLANK = " "
_STRING_ROOM = 4 << 20


class RootWriter:
    def __init__(self, file: IO[bytes], run: Run) -> None:
        self.run = run
        # The file states hadd's default, so that hadd copies baskets as they are.
        self.file = uproot.recreate(file, compression=uproot.ZLIB(1))
        # Assigning a dict would write an RNTuple, which older ROOT versions cannot read.
        empty = branches(no_events(run), run)
        types = {name: a.type.content if isinstance(a, ak.Array) else a.dtype for name, a in empty.items()}
        self.tree = self.file.mktree("Events", types, title="Showered events")
        # zstd at level 1 is several times as fast as zlib, for the same size.
        self.tree.compression = uproot.ZSTD(1)

    def write(self, batch: EventBatch) -> None:
        self.tree.extend(branches(batch, self.run))

    def finish(self, runs: Sequence[Run]) -> None:
        rows = [run.stored() for run in runs]
        columns = {name: _column([row[name] for row in rows], default) for name, default in Run().stored().items()}
        types = {name: c.type.content if isinstance(c, ak.Array) else c.dtype for name, c in columns.items()}
        tree = self.file.mktree("Runs", types, title="One row for each run")
        _reserve_room(tree)
        tree.extend(columns)
        self.file.close()

    def abandon(self) -> None:
        with contextlib.suppress(OSError, ValueError):
            self.file.close()


def _column(values: list[Any], default: object) -> ak.Array | np.ndarray:
    if isinstance(default, list | str):
        return ak.Array([json.dumps(value) if isinstance(value, list) else value or _BLANK for value in values])
    return np.array(values, type(default))


def _reserve_room(tree: uproot.WritableTree) -> None:
    """When hadd recompresses, it sizes its buffers by the first file's strings, and a longer one overruns them.

    uproot has no public way to state a larger size. Should this one stop working, the file is still sound.
    """
    with contextlib.suppress(AttributeError, TypeError):
        for branch in tree._cascading._branch_data:
            branch["fLen"] = _STRING_ROOM


def read_runs(path: str) -> list[Run]:
    # uproot would take a colon in a name for the start of an object's path.
    with open(path, "rb") as handle, uproot.open(handle) as file:
        if "Runs" not in file or "Events" not in file or "formatVersion" not in file["Runs"]:
            raise FileError(f"{path} was not written by qshower: it lacks the trees Events and Runs")
        rows = file["Runs"].arrays().tolist()
        runs = [Run.from_stored({name: v for name, v in row.items() if v != _BLANK}, path) for row in rows]
        if sum(run.event_count for run in runs) != file["Events"].num_entries:
            raise FileError(
                f"{path} has {file['Events'].num_entries} events, but its runs made "
                f"{sum(run.event_count for run in runs)}"
            )
        return runs


def read_events(path: str, runs: list[Run], start: int, stop: int) -> Iterator[EventBatch]:
    with open(path, "rb") as handle, uproot.open(handle, array_cache=None) as file:
        tree = file["Events"]
        for first in range(start, stop, _READ):
            yield from_branches(tree.arrays(entry_start=first, entry_stop=min(first + _READ, stop), how=dict), runs[0])
