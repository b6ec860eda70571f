"""Writing HepMC3 text."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterable
from typing import Any

import pyhepmc
from pyhepmc.io import WriterAscii, pyiostream

from hepmc_io.hepmc.genevent import GenEventMaker, quietly, run_info
from hepmc_io.record.events import CROSS_SECTION, EventBatch
from hepmc_io.run import Run
from hepmc_io.text.attributes import history_lines, summary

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


def events(batch: EventBatch, run: Run) -> tuple[list[bytes], bytes]:
    """The text of all events but the last, in pieces, and of the last."""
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
    weight_line = b"W" + b" %a" * batch.weights.shape[1] + b"\n"
    weights = [weight_line % row for row in zip(*batch.weights.T.tolist(), strict=True)]
    histories = history_lines(batch, "A 0 ")

    def text_of(indices: range) -> bytes:
        # pyhepmc rounds numbers in attributes, and setting them costs as much as the rest of the event. So their
        # lines, and the weights', are put into the finished text, in front of each event's first particle.
        text = listing(WriterAscii, info, filled(indices))
        parts: list[bytes] = []
        done = text.index(b"\nE ") + 1
        for i in indices:
            # Single bytes are the quickest to find. The first P begins the particles, and the next E an event.
            first = text.index(b"P", done)
            done, begun = text.find(b"E", first) % (len(text) + 1), done
            parts += text[begun:first], weights[i], others[i], histories[i], text[first:done]
        return b"".join(parts)

    last = len(batch) - 1
    pieces = [text_of(range(start, min(start + _AT_ONCE, last))) for start in range(0, last, _AT_ONCE)]
    return pieces, text_of(range(last, last + 1))


def ending(last: bytes, run: Run) -> bytes:
    """The format has no trailer, so the totals are an attribute of the last event, or of a run without any."""
    if not run.event_count:
        return last + "".join(attribute_line(None, *pair) for pair in summary(run)).encode() + END
    lines = "".join(attribute_line(0, *pair) for pair in summary(run)).encode()
    return last.replace(b"\nP 1 ", b"\n" + lines + b"P 1 ", 1) + END
