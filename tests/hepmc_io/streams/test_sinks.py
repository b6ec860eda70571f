"""Files appear whole, and no job harms another's, though no lock works."""

import errno
import fcntl
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

import hepmc_io
from hepmc_io.streams import owners
from hepmc_io.streams.sinks import ABANDONED_AFTER, Sink, write_whole


@pytest.fixture(autouse=True)
def locks_always_succeed(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)


def finish(sink, data):
    sink.file.write(data)
    sink.seal()
    sink.publish()


def on_another_machine(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(owners, "_machine", lambda: "0123abcd")
        # An id that no process here has.
        patch.setattr(os, "getpid", lambda: 99_999_999)
        return Sink("a", force=True)


@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_live_job_s_file_is_left_alone(monkeypatch, elsewhere):
    sink = on_another_machine(monkeypatch) if elsewhere else Sink("a", force=True)
    write_whole("a", b"second")
    finish(sink, b"first")
    assert os.listdir() == ["a"] and Path("a").read_bytes() == b"first"


@pytest.mark.parametrize("waited_for", [False, True])
def test_a_dead_job_s_file_is_removed(waited_for):
    code = "import os; from hepmc_io.streams.sinks import Sink; Sink('a', force=True); os._exit(0)"
    with subprocess.Popen([sys.executable, "-c", code]) as job:
        job.wait() if waited_for else os.waitid(os.P_PID, job.pid, os.WEXITED | os.WNOWAIT)
        write_whole("b", b"")
        assert len(os.listdir()) == 2
        write_whole("a", b"")
    assert sorted(os.listdir()) == ["a", "b"]


def test_another_machine_s_file_is_removed_only_when_it_is_old(monkeypatch):
    sink = on_another_machine(monkeypatch)
    for age, kept in (ABANDONED_AFTER - 100, True), (ABANDONED_AFTER + 100, False):
        os.utime(sink.temporary, (time.time() - age,) * 2)
        write_whole("a", b"")
        assert sink.temporary.exists() == kept
    with pytest.raises(OSError, match="something removed the unfinished file"):
        finish(sink, b"late")


@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_that_appears_during_the_run_is_not_replaced(monkeypatch, has_links):
    def refuse(*_):
        raise OSError(errno.EPERM, "no links here")

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    first, second = Sink("a", force=False), Sink("a", force=False)
    finish(first, b"first")
    with pytest.raises(hepmc_io.FileError, match="appeared"):
        finish(second, b"second")
    assert sorted(path.read_bytes() for path in Path().iterdir()) == [b"first", b"second"]
    assert Path("a").read_bytes() == b"first"
