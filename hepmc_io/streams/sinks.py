"""Where output goes: a file that appears only when it is whole, or a stream."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import glob
import os
import secrets
import stat
import zlib
from pathlib import Path
from typing import IO

from hepmc_io.errors import FileError

STANDARD_OUTPUT = "-"


def is_stream(path: str) -> bool:
    """Whether the path is standard output, a FIFO or a device, which are written to directly."""
    try:
        return path == STANDARD_OUTPUT or (not stat.S_ISREG(mode := os.stat(path).st_mode) and not stat.S_ISDIR(mode))
    except OSError:
        return False


def check_writable(path: str, *, force: bool) -> None:
    """Raise the error that writing to the path would meet, if it can be told in advance."""
    if is_stream(path):
        return
    if os.path.isdir(path):
        raise FileError(f"cannot write {path}: it is a directory")
    if os.path.exists(path) and not force:
        raise FileError(f"{path} exists already; use force=True to replace it, or choose another name")
    Sink(path, force=force).discard()


class Sink:
    """An open output. A file is written under a hidden name, and takes its own in `publish`."""

    def __init__(self, path: str, *, force: bool) -> None:
        self.path, self.force = path, force
        self.temporary: Path | None = None
        self.file: IO[bytes]
        try:
            if is_stream(path):
                descriptor = os.dup(1) if path == STANDARD_OUTPUT else os.open(path, os.O_WRONLY)
                self.file = os.fdopen(descriptor, "wb")
                return
            self.target = Path(os.path.realpath(path))
            # Short enough for any file system, and still this output's alone.
            stem = f".{self.target.name[:50]}.{zlib.crc32(os.fsencode(self.target.name)):08x}"
            _remove_abandoned(self.target.parent, stem)
            while not self._create(stem):
                self.discard()
        except OSError as error:
            cause = "its directory does not exist" if error.errno == errno.ENOENT else error.strerror
            raise FileError(f"cannot write {path}: {cause}") from None

    def _create(self, stem: str) -> bool:
        """Returns False if another run took the file for an abandoned one before it was locked."""
        self.temporary = self.target.with_name(f"{stem}{secrets.token_hex(6)}.partial")
        self.file = self.temporary.open("x+b")
        # The lock outlives `file`, which a library may close, and ends with the process however that ends.
        self.lock = os.fdopen(os.dup(self.file.fileno()), "rb")
        with contextlib.suppress(OSError):
            fcntl.flock(self.lock, fcntl.LOCK_EX)
        return self.temporary.exists()

    def seal(self) -> None:
        """Put everything on disk. A full disk may show only now."""
        self.file.close()
        if self.temporary:
            os.fsync(self.lock)

    def publish(self) -> None:
        if not self.temporary:
            return
        if not self.force and os.path.lexists(self.target):
            kept, self.temporary = self.temporary.rename(self.temporary.with_suffix(".complete")), None
            raise FileError(f"{self.path} appeared during the run and was left alone; the events are in {kept}")
        self.temporary.replace(self.target)
        self.lock.close()

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self.file.close()
        if self.temporary:
            self.temporary.unlink(missing_ok=True)
            self.lock.close()


def _remove_abandoned(directory: Path, stem: str) -> None:
    """Delete what killed runs left of this output. A live run holds a lock on its file."""
    for path in directory.glob(glob.escape(stem) + "[0-9a-f]" * 12 + ".partial"):
        with contextlib.suppress(OSError), path.open("r+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            path.unlink()


def write_whole(path: str | os.PathLike[str], data: bytes, *, force: bool = True) -> None:
    """Write a small file so that it is either all there or not there."""
    sink = Sink(os.fspath(path), force=force)
    try:
        sink.file.write(data)
        sink.seal()
        sink.publish()
    except BaseException:
        sink.discard()
        raise
