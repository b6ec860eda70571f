"""What someone who watches a run sees."""

import io
import re
import sys

import pytest
from commands import wait_for

import qshower
from qshower.cli import main
from qshower.engines.exact import ExactEngine
from qshower.production import progress

CASE = {"engine": "exact", "events": 30, "eventsPerPart": 10}


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def screen(monkeypatch):
    """Makes standard error a new stream of a kind. All work counts as long, and each batch waits for `until`."""
    monkeypatch.setattr(progress, "LONG", 0.01)
    sample = ExactEngine.sample

    def watch(kind, until=lambda text: True):
        def slowly(engine, *arguments):
            wait_for(lambda: until(stream.getvalue()))
            return sample(engine, *arguments)

        monkeypatch.setattr(sys, "stderr", stream := kind())
        monkeypatch.setattr(ExactEngine, "sample", slowly)
        return stream

    return watch


def test_the_clock_ticks_while_the_first_batch_is_made(screen):
    terminal = screen(Terminal, until=lambda text: re.search(r" 0%.*\[00:0[1-9]<", text))
    assert main(["run", "-n", "5", "--engine", "exact"]) == 0
    assert "Statistics" in terminal.getvalue()


def test_events_are_counted_before_their_part_is_finished(screen, monkeypatch):
    monkeypatch.setattr(ExactEngine, "__init__", with_batches_of(10))
    calls = []

    def until(text):
        calls.append(text)
        return len(calls) == 1 or "50%" in text

    terminal = screen(Terminal, until)
    assert main(["run", "-n", "20", "--engine", "exact", "-o", "e-{part}.hepmc3"]) == 0
    assert "50%" in terminal.getvalue()


def with_batches_of(events):
    start = ExactEngine.__init__

    def started(engine, *arguments):
        start(engine, *arguments)
        engine.batch_size = events

    return started


WORK = {
    "function": lambda **progress: qshower.generate(**CASE, **progress),
    "generate": lambda **progress: qshower.Generator(**CASE).generate(**progress),
    "write": lambda **progress: qshower.Generator(**CASE).write("a.hepmc3", force=True, **progress),
    "loop": lambda **progress: list(qshower.Generator(**CASE, **progress)),
}


@pytest.mark.parametrize("work", WORK)
def test_python_shows_a_bar_where_it_is_seen_or_asked_for(screen, monkeypatch, work):
    for kind, options in (Terminal, {}), (Notebook, {}), (io.StringIO, {"progress": True}):
        stream = screen(kind, until=lambda text: "%|" in text)
        WORK[work](**options)
        assert "/30 events" in stream.getvalue() and "\n" not in stream.getvalue()
    monkeypatch.setattr(progress, "LONG", 0)
    for kind, options in (Terminal, {"progress": False}), (io.StringIO, {}):
        stream = screen(kind)
        WORK[work](**options)
        assert stream.getvalue() == ""


def test_short_work_shows_none(screen, monkeypatch):
    terminal = screen(Terminal)
    monkeypatch.setattr(progress, "LONG", 1000)
    qshower.generate(**CASE)
    assert terminal.getvalue() == ""
