"""The record of a run in parts: what was asked for, and which parts are finished."""

from __future__ import annotations

import contextlib
import fcntl
import json
import os
import re
import secrets
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hepmc_io.errors import FileError
from hepmc_io.streams.sinks import write_whole
from qshower.errors import UsageError
from qshower.settings import Settings

FORMAT_VERSION = 1
PART = re.compile(r"\{part(?::(0\d)d?)?\}")


def part_name(pattern: str, part: int) -> str:
    return PART.sub(lambda match: format(part, match[1] or "d"), pattern)


class Manifest:
    """Several processes may share one. An entry that is lost in a race is made again from the part itself."""

    def __init__(self, patterns: Sequence[str]) -> None:
        self.path = Path(PART.sub("manifest", patterns[0]) + ".json")
        self.outputs = [os.path.relpath(pattern, self.path.parent) for pattern in patterns]
        self.content: dict[str, Any] = {}

    def _stored(self) -> dict[str, Any] | None:
        try:
            content = json.loads(self.path.read_text("utf-8"))
            version, _, _ = content["formatVersion"], content["card"], content["parts"]
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, KeyError, TypeError):
            raise FileError(
                f"the manifest {self.path} cannot be read; remove it, and it is made again from the parts"
            ) from None
        if version > FORMAT_VERSION:
            raise FileError(f"{self.path} has format version {version}, and this qshower reads up to {FORMAT_VERSION}")
        return content

    def _encoded(self) -> bytes:
        return json.dumps(self.content, indent=1).encode()

    def claim(self, settings: Settings, hard_events: str, *, force: bool) -> int:
        """Start this run's manifest, or join an existing one that agrees. Returns the seed that it holds.

        `settings` has no seed unless the user gave one; `hard_events` identifies the input.
        """
        mine = settings.varied([("Main:part", None)])
        self.content = {
            "formatVersion": FORMAT_VERSION,
            "card": mine.resolved().card(),
            "input": hard_events,
            "outputs": self.outputs,
            "parts": {},
        }
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            # A link fails if the name is taken, so that of jobs that start together one chooses the seed for all.
            draft = self.path.with_name(f".manifest.{secrets.token_hex(6)}")
            write_whole(draft, self._encoded())
            try:
                os.link(draft, self.path)
            except OSError:
                if not self.path.exists():  # a file system without links
                    draft.rename(self.path)
            finally:
                draft.unlink(missing_ok=True)
        except OSError as error:
            raise FileError(f"cannot write {self.path}: {error.strerror}") from None
        stored = self._stored()
        assert stored is not None
        theirs = Settings(stored["card"])
        mine = mine.resolved(theirs["Random:seed"])
        changes = [
            f"{theirs.line(key)[:80]} there, {mine.line(key).split(' = ')[1][:40]} here"
            for key in mine.differences(theirs)
        ]
        changes += [
            f"the {key} differ"
            for key, name in (("hard events", "input"), ("outputs", "outputs"))
            if stored[name] != self.content[name]
        ]
        if not changes:
            self.content = stored
        elif force:
            # Parts of the old run that the new one does not overwrite would pass for its own.
            for pattern in stored["outputs"]:
                for part in stored["parts"]:
                    (self.path.parent / part_name(pattern, int(part))).unlink(missing_ok=True)
            write_whole(self.path, self._encoded())
        else:
            raise UsageError(
                f"{self.path} belongs to a run with other settings ({'; '.join(changes)}); "
                "choose other names, or use --force to replace that run"
            )
        return Settings(self.content["card"])["Random:seed"]

    @property
    def parts(self) -> dict[str, dict[str, Any]]:
        return self.content["parts"]

    def save(self) -> None:
        with self._locked():
            stored = self._stored()
            if stored and stored["card"] == self.content["card"]:
                self.content["parts"] = stored["parts"] | self.parts
            self.content["parts"] = dict(sorted(self.parts.items(), key=lambda item: int(item[0])))
            write_whole(self.path, self._encoded())

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        directory = os.open(self.path.parent, os.O_RDONLY)
        try:
            with contextlib.suppress(OSError):  # not every network file system has locks
                fcntl.flock(directory, fcntl.LOCK_EX)
            yield
        finally:
            os.close(directory)
