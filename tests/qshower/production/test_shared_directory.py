"""Jobs that share a directory, and runs that an earlier release began."""

import fcntl
import json
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import awkward as ak
import pytest
from outcomes import same_events

import hepmc_io
import qshower
from hepmc_io.streams import owners
from qshower.production.parts import lock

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


@pytest.fixture
def begun():
    shutil.copytree(Path(__file__).with_name("begun_by_0_1_0"), ".", dirs_exist_ok=True)
    return "run -q --engine exact -s Main:eventsPerPart=2 Shower:steps=3"


@pytest.mark.parametrize(
    ("name", "options", "kept", "parts"),
    [("own", "-n 6", 1, 3), ("given", "-i hard.lhe -s Mass:f1=0.000511 Mass:f2=0.10566", 0, 2)],
)
@pytest.mark.parametrize("has_manifest", [True, False])
def test_a_run_that_0_1_0_began_is_finished(command, begun, name, options, kept, parts, has_manifest):
    before = Path(f"{name}-{kept}.hepmc3").read_bytes()
    if not has_manifest:
        os.remove(f"{name}-manifest.hepmc3.json")
    done = command(f"{begun} {options} {'' if has_manifest else '--seed 1'} -o {name}-{{part}}.hepmc3")
    assert done.err.count("made by qshower 0.1.0") == 1
    assert Path(f"{name}-{kept}.hepmc3").read_bytes() == before
    assert len(listed(f"{name}-manifest.hepmc3.json")) == parts
    numbers = [hepmc_io.read(f"{name}-{part}.hepmc3").event.tolist() for part in range(parts)]
    assert numbers == [[2 * part + 1, 2 * part + 2] for part in range(parts)]


def test_it_is_refused_where_0_1_0_read_the_input_differently(command, begun):
    """That release took no masses from the input."""
    line = f"{begun} -i hard.lhe -o auto-{{part}}.hepmc3"
    assert "different masses" in command.refusal(line)
    command(f"{line} --force")
    assert hepmc_io.read_runs("auto-0.hepmc3")[0].shower_particles[1] == pytest.approx([4900102, 0.10566])
