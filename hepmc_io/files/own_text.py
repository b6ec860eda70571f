"""Reading our own HepMC3, HepMC2 and LHE files back."""

from __future__ import annotations

import contextlib
import os
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hepmc_io.errors import FileError
from hepmc_io.files.parsers import parser_for
from hepmc_io.hepmc import writer2
from hepmc_io.hepmc.parser import unescaped
from hepmc_io.record.columns import offsets_of
from hepmc_io.record.events import EventBatch, Particles, Status
from hepmc_io.run import Run
from hepmc_io.streams.compression import decompressed
from hepmc_io.text.attributes import NUMBER, PREFIX, SUMMARY, read_histories, unpack_run
from hepmc_io.text.blocks import HEPMC2, LHE, MAX_EVENT, EventText

_OURS = re.compile(rf"(?m)^(?:A 0 |A |# |{writer2.COMMENT})({PREFIX}\S+) (.*)")


def _tail(path: str, *, plain: bool) -> str:
    """The end of the file, from before its last event."""
    with open(path, "rb") as file:
        if plain:
            file.seek(max(os.path.getsize(path) - MAX_EVENT, 0))
            return file.read().decode("latin-1")
        stream = decompressed(file)[0]
        return b"".join(deque(iter(lambda: stream.read(MAX_EVENT), b""), 2)).decode("latin-1")


def read_runs(path: str) -> list[Run]:
    with contextlib.closing(EventText(path)) as text:
        attributes = dict(_OURS.findall(text.header))
        given = parser_for(text).run if text.syntax is LHE else None
    with open(path, "rb") as file:
        tail = _tail(path, plain=file.read(6) in (b"HepMC:", b"<LesHo"))
    if attributes or text.syntax is HEPMC2:
        if text.syntax.file_end not in tail:
            raise FileError(f"{path} is truncated: its closing line is missing")
        start = tail.rfind(text.syntax.file_end if text.syntax is HEPMC2 else f" {SUMMARY} ")
        if start < 0:
            raise FileError(f"{path} has lost its last event, and with it the run's totals")
        found = _OURS.findall(tail, tail.rfind("\n", 0, start) + 1)
        attributes |= {name: value for name, value in found if text.syntax is HEPMC2 or name.startswith(SUMMARY)}
    run = Run.from_stored(unpack_run({name: unescaped(value.rstrip("\r")) for name, value in attributes.items()}), path)
    return [replace(run, lhe_header=given.lhe_header, lhe_init=given.lhe_init) if given else run]


def read_events(path: str, runs: list[Run]) -> Iterator[tuple[Run, EventBatch]]:
    with contextlib.closing(EventText(path)) as text:
        parser = parser_for(text)
        while (block := text.take(2000)).texts:
            hard = parser.parse(block, details=True)
            assert hard.attributes is not None
            record = hard.record
            final = np.flatnonzero(record.status == Status.FINAL)
            offsets = offsets_of(np.bincount(record.owners[final], minlength=len(record)))
            histories = [{name: value for owner, name, value in event if not owner} for event in hard.attributes]
            if text.syntax is HEPMC2:
                for i, event in enumerate(block.texts):
                    rows = final[offsets[i] : offsets[i + 1]]
                    histories[i], order = writer2.read_history(event, record.momentum[rows])
                    rows[:] = rows[order]
            number = np.array([int(event[NUMBER]) for event in histories]) if text.syntax is LHE else hard.number
            initial, emissions = read_histories(histories)
            particles = Particles(offsets, record.pdg[final], record.momentum[final], record.mass[final])
            yield runs[0], EventBatch(number, hard.weights, initial, particles, emissions, record, hard.attributes)
        if text.count != runs[0].event_count:
            raise FileError(f"{path} has {text.count} events, but its run made {runs[0].event_count}")
