"""A lock for a moment's work that holds across machines.

It is a file. Creating one is exclusive on every shared file system, whereas `flock` may hold within one node only.
"""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Iterator
from pathlib import Path

from hepmc_io.streams.owners import has_ended, new_mark

#: Seconds after which a holder on another machine is taken to have been killed.
PATIENCE = 30.0


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    mark = new_mark()
    waited_for, since = None, time.monotonic()
    while not _create(path, mark):
        if (holder := _holder(path)) != waited_for:
            waited_for, since = holder, time.monotonic()
        if holder is not None and (has_ended(holder) or time.monotonic() - since > PATIENCE):
            # One at a time, or the slower of two would remove the lock that the quicker has since taken.
            with locked(path.with_name(path.name + "~")):
                _release(path, holder)
        time.sleep(0.02)
    try:
        yield
    finally:
        _release(path, mark)


def _create(path: Path, mark: str) -> bool:
    try:
        with path.open("x") as file:
            file.write(mark)
    except FileExistsError:
        return False
    except OSError:
        _release(path, "")
        raise
    return True


def _holder(path: Path) -> str | None:
    try:
        return path.read_text("ascii", "replace")
    except OSError:
        return "" if os.path.lexists(path) else None


def _release(path: Path, holder: str) -> None:
    if _holder(path) == holder:
        path.unlink(missing_ok=True)
