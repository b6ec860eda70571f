"""Reading any file that qshower wrote, known by its content."""

from __future__ import annotations

import contextlib
import importlib
import os
from collections.abc import Iterator
from types import ModuleType
from typing import TYPE_CHECKING

from hepmc_io.errors import FileError
from hepmc_io.run import Run

if TYPE_CHECKING:
    import awkward as ak

    from hepmc_io.record.events import EventBatch

Path = str | os.PathLike[str]
_READERS = {b"root": "hepmc_io.ntuple.root", b"PAR1": "hepmc_io.ntuple.parquet"}


@contextlib.contextmanager
def _reader(path: str) -> Iterator[ModuleType]:
    try:
        with open(path, "rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from None
    module = importlib.import_module(_READERS.get(magic, "hepmc_io.files.own_text"))
    try:
        yield module
    except (FileError, MemoryError):
        raise
    except Exception as error:
        # Each library has its own ways to fail on a damaged file.
        cause = str(error).strip().split("\n")[0]
        raise FileError(f"{path} is truncated or damaged ({type(error).__name__}: {cause})") from error


def read_runs(path: Path) -> list[Run]:
    """How a file was made: one `Run`, or several for ROOT files that `hadd` has merged."""
    with _reader(os.fspath(path)) as reader:
        return reader.read_runs(os.fspath(path))


def iterate(path: Path, runs: list[Run]) -> Iterator[tuple[Run, EventBatch]]:
    """A file's events in batches, each with the one of its `runs` that made it."""
    with _reader(os.fspath(path)) as reader:
        yield from reader.read_events(os.fspath(path), runs)


def read(path: Path) -> ak.Array:
    """All of a file's events, in the form that `qshower.generate` returns."""
    from hepmc_io.ntuple.branches import no_events, to_awkward
    from hepmc_io.record.events import EventBatch

    runs = read_runs(path)
    batches = [batch for _, batch in iterate(path, runs)]
    return to_awkward(EventBatch.concatenate(batches or [no_events(runs[0])]), runs[0])
