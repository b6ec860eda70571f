"""Writing HepMC3 text."""

from __future__ import annotations

import io
import json
from collections.abc import Callable, Iterable
from typing import Any

import pyhepmc
from pyhepmc.io import WriterAscii, pyiostream

from hepmc_io.attributes import SUMMARY, history_lines, pack
from hepmc_io.events import CROSS_SECTION, EventBatch
from hepmc_io.genevent import GenEventMaker, quietly, run_info
from hepmc_io.run import KNOWN_AT_END, Run

END = b"HepMC::Asciiv3-END_EVENT_LISTING\n"
#: Events in one piece of text, which then stays in the processor's cache.
_AT_ONCE = 200


def listing(writer_type: Callable[..., Any], info: pyhepmc.GenRunInfo, events: Iterable[pyhepmc.GenEvent]) -> bytes:
    """What a pyhepmc writer makes of the events, less its closing line.

    It writes to memory, because it does not report a failure to write to a file.
    """
    buffer = io.BytesIO()
    with quietly(), pyiostream(buffer, 1 << 16) as stream, writer_type(stream, info) as writer:
        for event in events:
            writer.write_event(event)
    text = buffer.getvalue()
    return text[: text.rindex(b"\nHepMC::") + 1]


def attribute_line(owner: int | None, name: str, value: str) -> str:
    """An attribute of an event or, without an owner, of the run."""
    escaped = value.replace("\\", "\\\\").replace("\n", "\\|")
    return f"A {name} {escaped}\n" if owner is None else f"A {owner} {name} {escaped}\n"


def header(run: Run) -> bytes:
    return listing(WriterAscii, run_info(run), [])


def events(batch: EventBatch, run: Run) -> tuple[bytes, bytes]:
    """The text of all events but the last, and of the last."""
    maker = GenEventMaker(batch, run)
    event = pyhepmc.GenEvent()
    event.run_info = info = run_info(run, attributes=False)

    def filled(indices: range) -> Iterable[pyhepmc.GenEvent]:
        for i in indices:
            maker.fill(event, i)
            yield event

    if batch.attributes is None and maker.record.colour is None:
        others = [attribute_line(0, CROSS_SECTION, maker.cross_section).encode()] * len(batch)
    else:
        others = ["".join(attribute_line(*a) for a in maker.attributes(i)).encode() for i in range(len(batch))]
    histories = history_lines(batch, "A 0 ")
    parts: list[bytes | memoryview] = []
    for start in range(0, len(batch), _AT_ONCE):
        indices = range(start, min(start + _AT_ONCE, len(batch)))
        text = listing(WriterAscii, info, filled(indices))
        # pyhepmc rounds numbers in attributes, and setting them costs as much as the rest of the event. So their
        # lines are put into the finished text, in front of each event's first particle.
        view, done = memoryview(text), text.index(b"\nE ") + 1
        for i in indices:
            # Single bytes are the quickest to find. The first P begins the particles, and the next E an event.
            first = text.index(b"P", done)
            done, begun = text.find(b"E", first) % (len(text) + 1), done
            parts += view[begun:first], others[i], histories[i], view[first:done]
    return b"".join(parts[:-4]), b"".join(parts[-4:])


def summary(run: Run) -> list[tuple[str, str]]:
    return pack(SUMMARY, json.dumps(run.stored(KNOWN_AT_END)))


def ending(last: bytes, run: Run) -> bytes:
    """The format has no trailer, so the totals are an attribute of the last event, or of a run without any."""
    if not run.event_count:
        return last + "".join(attribute_line(None, *pair) for pair in summary(run)).encode() + END
    lines = "".join(attribute_line(0, *pair) for pair in summary(run)).encode()
    return last.replace(b"\nP 1 ", b"\n" + lines + b"P 1 ", 1) + END
