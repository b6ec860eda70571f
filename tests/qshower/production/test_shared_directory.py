"""Jobs that share a directory, and runs that an earlier release began."""

import fcntl
import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import awkward as ak
import pytest
from outcomes import same_events

import hepmc_io
import qshower
from hepmc_io.streams import owners
from qshower.production import lock

CASE = {"engine": "exact", "steps": 3, "events": 160, "eventsPerPart": 20}


def listed(path="e-manifest.hepmc3.json"):
    return list(json.loads(Path(path).read_text())["parts"])


@pytest.mark.parametrize("abandoned_lock", [False, True])
def test_simultaneous_parts_need_no_working_locks(monkeypatch, abandoned_lock):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(fcntl, "lockf", lambda *_: None)
    if abandoned_lock:
        Path(".e-manifest.hepmc3.json.lock").write_text(f"{owners._machine()}-99999999-00000000")
    qshower.Generator(**CASE).write("warm.hepmc3")
    together, sync = threading.Barrier(8), os.fsync

    def slow_sync(file):
        threading.Event().wait(0.02)
        sync(file)

    def job(part):
        together.wait(60)
        return qshower.Generator(part=part, **CASE).write("e-{part}.hepmc3").seed

    # Each job then holds the manifest long enough for the others to meet it.
    monkeypatch.setattr(os, "fsync", slow_sync)
    with ThreadPoolExecutor(8) as jobs:
        (seed,) = set(jobs.map(job, range(8)))
    assert listed() == list("01234567") and len(os.listdir()) == 10
    events = ak.concatenate([hepmc_io.read(f"e-{part}.hepmc3") for part in range(8)])
    assert same_events(events, qshower.generate(seed=seed, **CASE))


@pytest.mark.parametrize("holder", ["0123abcd-1-00000000", ""])
def test_a_job_that_was_killed_on_another_machine_holds_the_rest_up_only_for_a_while(monkeypatch, holder):
    Path("lock").write_text(holder)
    monkeypatch.setattr(lock, "PATIENCE", 0.05)
    with lock.locked(Path("lock")):
        assert owners.has_ended(Path("lock").read_text()) is False
    assert not os.listdir()
