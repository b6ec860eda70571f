"""Reading several files, ranges and steps, into arrays that carry their runs."""

import pickle
import tracemalloc
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from hard_files import DARK_DECAYS
from hypothesis import given, settings
from hypothesis import strategies as st
from outcomes import same_events

import hepmc_io
import qshower
from hepmc_io.files import own_text
from hepmc_io.ntuple import root
from hepmc_io.ntuple.arrays import batch_of
from hepmc_io.ntuple.branches import to_awkward

KINDS = ["root", "parquet", "hepmc3", "hepmc2.gz", "lhe"]


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    """A directory with eleven parts of three events in every format, and the whole run."""
    directory = tmp_path_factory.mktemp("parts")
    generator = qshower.Generator(engine="exact", steps=3, events=33, eventsPerPart=3, seed=7)
    generator.write(*(directory / f"p-{{part}}.{kind}" for kind in KINDS))
    generator.write(*(directory / f"whole.{kind}" for kind in KINDS))
    return directory, generator.generate()


@pytest.mark.parametrize("kind", KINDS)
def test_a_pattern_is_read_in_the_order_of_its_numbers(parts, kind):
    directory, whole = parts
    events = hepmc_io.read(directory / f"p-*.{kind}")
    assert same_events(events, whole)
    assert hepmc_io.runs_of(events) == hepmc_io.read_runs(str(directory / f"p-*.{kind}"))
    assert [run.event_count for run in hepmc_io.runs_of(events)] == [3] * 11


ENDS = st.none() | st.integers(-50, 50)


@settings(max_examples=25)
@given(st.sampled_from(KINDS), ENDS, ENDS, st.integers(8, 50))
def test_any_range_and_any_steps_through_a_list_of_files(parts, kind, start, stop, size):
    directory, whole = parts
    paths = [directory / "p-2.root", str(directory / f"whole.{kind}"), directory / "p-1?.parquet"]
    expected = whole[np.r_[6:9, 0:33, 30:33]][start:stop]
    assert same_events(hepmc_io.read(paths, entry_start=start, entry_stop=stop), expected)
    steps = list(hepmc_io.iterate(paths, step_size=np.int64(size), entry_start=start, entry_stop=stop))
    assert len(steps) == -(-len(expected) // size)
    assert all(same_events(step, expected[i * size : (i + 1) * size]) for i, step in enumerate(steps))


def test_a_name_with_a_pattern_s_characters_is_that_file(parts):
    Path("a[1].root").write_bytes((parts[0] / "p-0.root").read_bytes())
    assert len(hepmc_io.read("a[1].root")) == 3


def test_what_cannot_be_read_together_is_named(parts):
    qshower.Generator(engine="exact", steps=2, events=1, variations="up g12=1.1").write("up.root")
    for paths, cause in (
        ("x*.root", r"no file matches x\*"),
        ([], "no files"),
        ([parts[0] / "p-0.root", "up.root"], "weights"),
    ):
        with pytest.raises(hepmc_io.FileError, match=cause):
            hepmc_io.read(paths)
    for size in 0, 2.5, "100 MB":
        with pytest.raises(ValueError, match="step_size"):
            hepmc_io.iterate("up.root", step_size=size)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "events"), [("root", 8000), ("parquet", 8000), ("lhe", 1500)])
def test_steps_take_no_more_memory_in_a_longer_file(monkeypatch, kind, events):
    monkeypatch.setattr(root, "_READ", 1000)
    monkeypatch.setattr(own_text, "_AT_ONCE", 100)
    peaks = []
    for count in events // 4, events:
        path = f"{count}.{kind}"
        qshower.Generator(engine="exact", steps=24, events=count, eventsPerPart=1000, seed=1).write(path)
        hepmc_io.read(path, entry_stop=1)
        tracemalloc.start()
        assert sum(map(len, hepmc_io.iterate(path, step_size=events // 10))) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 2 * peaks[0]


def test_an_array_keeps_its_run(parts):
    events = parts[1]
    (run,) = hepmc_io.runs_of(events)
    assert (run.seed, run.event_count, run.complete) == (7, 33, True)
    assert repr(run) == "<Run: 33 events, paper model, seed 7, 1 pb>"
    for derived in (
        events[5:],
        events[events.event > 3],
        pickle.loads(pickle.dumps(events)),
        ak.with_field(events, 1, "x"),
    ):
        assert hepmc_io.runs_of(derived) == [run]
    ak.to_parquet(events, "saved.parquet")
    assert hepmc_io.runs_of(ak.from_parquet("saved.parquet")) == [run]
    assert hepmc_io.runs_of(ak.Array([1])) == []


def test_the_way_back_to_columns():
    generator = qshower.Generator(events=9, seed=1)
    generator.read_string(DARK_DECAYS)
    events = generator.generate()[[7, 2, 3]]
    batch = batch_of(events)
    assert same_events(to_awkward(batch, hepmc_io.runs_of(events)), events)
    assert batch.products.momentum[:, 3] == pytest.approx(ak.flatten(events.Product.energy).tolist())
