"""Compressed streams, known by their content on the way in and by their name on the way out."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import sys
import zlib
from typing import IO, Any

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

#: What a damaged or truncated stream raises.
STREAM_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError)

_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\x28\xb5\x2f\xfd": zstd.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def compress(data: bytes, suffix: str) -> bytes:
    """A complete gzip member or zstd frame. Those of several workers, end to end, are one valid file."""
    if not suffix or not data:
        return data
    # At higher levels gzip would cost more than all the rest of a run.
    if suffix == ".gz":
        return gzip.compress(data, 1, mtime=0)
    parameter = zstd.CompressionParameter
    return zstd.compress(data, options={parameter.compression_level: 1, parameter.checksum_flag: 1})


class _Replayed(io.RawIOBase):
    """A stream with the bytes that were already taken from it put back, since a pipe cannot seek."""

    def __init__(self, start: bytes, rest: IO[bytes]) -> None:
        self.start, self.rest = start, rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self.start = self.start[: len(buffer)] or self.rest.read(len(buffer)), self.start[len(buffer) :]
        buffer[: len(data)] = data
        return len(data)


def decompressed(stream: IO[bytes]) -> tuple[IO[bytes], bytes]:
    """The stream's plain content, and the first bytes of that."""
    for _ in range(3):  # `gzip events.lhe.gz` happens
        start = stream.read(8)
        stream = io.BufferedReader(_Replayed(start, stream), 1 << 16)
        opener = next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), None)
        if opener is None:
            break
        stream = opener(stream, "rb")
    return stream, start
