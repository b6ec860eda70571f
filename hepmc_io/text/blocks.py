"""Cutting a text file of events into blocks, in constant memory and without parsing them."""

from __future__ import annotations

import contextlib
import io
import os
import re
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, NoReturn

import numpy as np

from hepmc_io.errors import FileError
from hepmc_io.streams.compression import STREAM_ERRORS, decompressed
from hepmc_io.streams.encodings import encoding_of, mend

#: Limits in characters. HepMC3's own reader stops at lines of 262,144.
MAX_LINE = 250_000
MAX_EVENT = 32 << 20
MAX_HEADER = 64 << 20
#: A block ends early once it is this long.
_BLOCK = 32 << 20
_READ = 1 << 18
#: The first events are looked at ahead of the run, up to this many, and until they are this long.
_SAMPLE, _SAMPLE_SIZE = 300, 2 << 20


@dataclass(frozen=True)
class Syntax:
    name: str
    signature: str
    #: Events begin only after this.
    header_end: re.Pattern[str]
    event_start: re.Pattern[str]
    file_end: str


LHE = Syntax("LHE", "<LesHouchesEvents", re.compile(r"</init\s*>"), re.compile(r"<event[\s>]"), "</LesHouchesEvents")
HEPMC3, HEPMC2 = (
    Syntax(
        name,
        f"HepMC::{key}-START_EVENT_LISTING",
        re.compile("START_EVENT_LISTING"),
        re.compile(r"E(?<=\nE) "),
        f"HepMC::{key}-END_EVENT_LISTING",
    )
    for name, key in (("HepMC3", "Asciiv3"), ("HepMC2", "IO_GenEvent"))
)
HEPMC2_COMMENT = "HepMC::IO_GenEvent-COMMENT "


@dataclass(frozen=True)
class Block:
    """The texts of consecutive events, the first of which is event `first` of the file, counting from 1."""

    path: str
    first: int
    texts: list[str]

    def fail(self, index: int, cause: str) -> NoReturn:
        raise FileError(f"{self.path}, event {self.first + index}: {cause}")

    def head(self, events: int) -> Block:
        return Block(self.path, self.first, self.texts[:events])

    def table(self, lines: list[str], counts: Sequence[int], columns: int, what: str) -> np.ndarray:
        """The numbers in lines of which each event has `counts`, or an error that names the first bad one."""
        table = _numbers(lines, columns)
        if table is None:
            bad = next(i for i, line in enumerate(lines) if _numbers([line], columns) is None)
            hint = "; use a decimal point, not a comma" if re.search(r"\d,\d", lines[bad]) else ""
            self.fail(
                int(np.searchsorted(np.cumsum(counts), bad, side="right")),
                f"{what} should be {columns} finite numbers, not {' '.join(lines[bad].split())[:200]!r}{hint}",
            )
        return table


def _numbers(lines: list[str], columns: int) -> np.ndarray | None:
    try:
        table = np.loadtxt(lines, ndmin=2) if lines else np.empty((0, columns))
    except ValueError:
        return None
    return table if table.shape == (len(lines), columns) and np.isfinite(table).all() else None


class EventText:
    """An open LHE or HepMC file, plain, compressed or piped. `-` is standard input."""

    def __init__(self, path: str) -> None:
        self.path = "standard input" if path == "-" else path
        try:
            self._file: IO[bytes] = sys.stdin.buffer if path == "-" else open(path, "rb")  # noqa: SIM115
        except OSError as error:
            raise FileError(f"cannot read {path}: {error.strerror}") from None
        self._owned = path != "-"
        #: The path by which the file can be read a second time, which a pipe cannot.
        self.regular = os.path.abspath(path) if self._owned and os.path.isfile(path) else ""
        self._failure: FileError | None = None
        self._ready: deque[str] = deque()
        self._line = 0
        self._ended = False
        #: Events handed out so far.
        self.count = 0
        #: From the closing line on, once the file has been read to its end.
        self.trailer = ""
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def _open(self) -> None:
        try:
            stream, start = decompressed(self._file)
        except STREAM_ERRORS as error:
            raise FileError(f"cannot read {self.path}: {error}") from None
        self._text = io.TextIOWrapper(stream, encoding_of(start), errors="surrogateescape")
        text = self._read()
        found = [(text.find(s.signature), s.name, s) for s in (LHE, HEPMC3, HEPMC2) if s.signature in text]
        if not found and HEPMC2_COMMENT in text:
            found = [(0, HEPMC2.name, HEPMC2)]
        if not found:
            cause = "is not LHE, HepMC3 or HepMC2" if text.strip() else "is empty"
            raise FileError(f"{self.path} {cause}")
        self.syntax = syntax = min(found)[2]
        searched, header_end = 0, None
        while True:
            header_end = header_end or syntax.header_end.search(text, searched)
            if header_end and (event := syntax.event_start.search(text, max(searched, header_end.end()))):
                self.header, self._pending = text[: event.start()], text[event.start() :]
                self._check_unclosed(self.header[header_end.end() :], 0)
                self._split(1)
                return
            searched = max(len(text) - 100, 0)
            if len(text) > MAX_HEADER:
                raise FileError(f"{self.path}: the header is longer than the limit of {MAX_HEADER >> 20} MB")
            if not (more := self._read()):
                self.header = self._without_trailer(text)
                return
            text += more

    def _where(self, extra: int = 1) -> str:
        return f"event {self.count + len(self._ready) + extra}" if hasattr(self, "header") else "the header"

    def _read(self) -> str:
        try:
            text = mend(self._text.read(_READ))
        except (*STREAM_ERRORS, UnicodeError) as error:
            raise FileError(f"{self.path} is truncated or damaged at or after {self._where()}: {error}") from None
        # Any line over the limit holds one of these positions, or reaches the end of this piece.
        for position in range(0, len(text), MAX_LINE):
            before, after = text.rfind("\n", 0, position), text.find("\n", position)
            if (len(text) if after < 0 else after) - (before if before >= 0 else -self._line) > MAX_LINE:
                raise FileError(
                    f"{self.path}: a line at or after {self._where()} is over the limit of {MAX_LINE:,} characters"
                )
        self._line = len(text) - text.rfind("\n") - 1 + (0 if "\n" in text else self._line)
        return text

    def _split(self, searched: int) -> None:
        starts = [match.start() for match in self.syntax.event_start.finditer(self._pending, searched)]
        for begin, end in zip([0, *starts], starts, strict=False):
            self._check_unclosed(text := self._pending[begin:end], 1)
            self._ready.append(text)
        self._pending = self._pending[starts[-1] :] if starts else self._pending
        if len(self._pending) > MAX_EVENT:
            raise FileError(f"{self.path}: {self._where()} is longer than the limit of {MAX_EVENT >> 20} MB")

    def _check_unclosed(self, text: str, events: int) -> None:
        if self.syntax.file_end in text:
            raise FileError(
                f"{self.path} goes on after its closing line, at {self._where(events + 1)}: "
                "files that were joined end to end must be given one at a time"
            )

    def _without_trailer(self, text: str) -> str:
        end = text.find(self.syntax.file_end)
        if end < 0:
            closing = self.syntax.file_end + (">" if self.syntax is LHE else "")
            raise FileError(f"{self.path} is truncated: it ends in or after {self._where()} without the line {closing}")
        self.trailer, self._ended = text[end:], True
        return text[:end]

    def _advance(self) -> None:
        if self._failure:
            raise self._failure
        if more := self._read():
            searched = max(len(self._pending) - 10, 1)
            self._pending += more
            self._split(searched)
        else:
            self._ready.append(self._without_trailer(self._pending))

    def _fill(self) -> bool:
        while not self._ready and not self._ended:
            self._advance()
        return bool(self._ready)

    def sample(self) -> Block:
        """The next few hundred events, without taking them. Damage beyond the first is left for whoever gets there."""
        self._fill()
        try:
            while len(self._ready) < _SAMPLE and sum(map(len, self._ready)) < _SAMPLE_SIZE and not self._ended:
                self._advance()
        except FileError as error:
            self._failure = error
        return Block(self.path, self.count + 1, list(self._ready)[:_SAMPLE])

    def peek(self) -> Block:
        """The next event, if there is one, without taking it."""
        return Block(self.path, self.count + 1, [self._ready[0]] if self._fill() else [])

    def take(self, events: int) -> Block:
        """Up to this many events. The block is empty at the end of the file."""
        block, size = Block(self.path, self.count + 1, []), 0
        while len(block.texts) < events and size < _BLOCK and (self._ready or self._fill()):
            block.texts.append(self._ready.popleft())
            size += len(block.texts[-1])
            self.count += 1
        return block

    def close(self) -> None:
        if self._owned:
            self._file.close()


def blocks_of(path: str) -> Iterator[Block]:
    """A file's events, as far as it can be read. Whoever reads it in earnest meets any damage."""
    with contextlib.suppress(FileError), contextlib.closing(EventText(path)) as text:
        while (block := text.take(_SAMPLE)).texts:
            yield block


def tail_of(path: str, wanted: str) -> str:
    """The end of a file, from the last place where it has `wanted`, if that is within an event's length."""
    with open(path, "rb") as file:
        stream, start = decompressed(file)
        encoding, size = encoding_of(start), os.path.getsize(path)
        if encoding == "utf-8-sig" and os.pread(file.fileno(), len(start), 0) == start:
            for reach in 1 << 16, 1 << 20, MAX_EVENT:
                data = os.pread(file.fileno(), reach, max(size - reach, 0))
                tail = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").decode("latin-1")
                if wanted in tail:
                    break
            return tail[max(tail.rfind(wanted), 0) :]
        text, tail = io.TextIOWrapper(stream, encoding, errors="replace"), ""
        while more := text.read(_READ):
            tail += more
            if (place := tail.rfind(wanted, max(len(tail) - len(more) - len(wanted), 0))) >= 0:
                tail = tail[place:]
            elif not tail.startswith(wanted) or len(tail) > MAX_EVENT:
                tail = tail[-2 * _READ :]
        return tail
