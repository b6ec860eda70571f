"""Telling whether the process that made a file has ended, without asking a file lock.

On many Lustre and NFS mounts a lock holds within one node only, so it is always granted to a job on another.
"""

from __future__ import annotations

import contextlib
import os
import re
import secrets
import zlib
from pathlib import Path

_MARK = re.compile(r"([0-9a-f]{8})-(\d{1,9})-[0-9a-f]{8}")


def _machine() -> str:
    """The same for two processes only if a process id means the same to both."""
    identity = os.uname().nodename
    with contextlib.suppress(OSError):
        identity += Path("/proc/sys/kernel/random/boot_id").read_text()
    with contextlib.suppress(OSError):
        identity += os.readlink("/proc/self/ns/pid")
    return f"{zlib.crc32(os.fsencode(identity)):08x}"


def new_mark() -> str:
    """Text for a file's name that is unique, and tells which process made it."""
    return f"{_machine()}-{os.getpid()}-{secrets.token_hex(4)}"


def has_ended(mark: str) -> bool | None:
    """Whether the process that made the mark has ended, or None if that cannot be known from here."""
    match = _MARK.fullmatch(mark)
    if not match or match[1] != _machine():
        return None
    try:
        os.kill(int(match[2]), 0)
        # A process that its parent has not yet waited for still answers.
        return Path(f"/proc/{match[2]}/stat").read_bytes().rpartition(b")")[2].split()[0] == b"Z"
    except ProcessLookupError:
        return True
    except OSError:
        return False
