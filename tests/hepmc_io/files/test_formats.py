"""Writing each format, and reading it back."""

import errno
import gzip
import io
import os
import re
import resource
import subprocess
import threading
from pathlib import Path

import awkward as ak
import pyarrow.parquet as pq
import pyhepmc
import pylhe
import pytest
import uproot
from commands import argv
from hypothesis import given
from hypothesis import strategies as st
from outcomes import same_events

import hepmc_io
import qshower
from hepmc_io.lhe.xml_text import well_formed
from hepmc_io.streams import sinks
from hepmc_io.text import attributes

NAMES = [
    "a.root",
    "a.parquet",
    "a.hepmc",
    *(f"a.{f}{c}" for f in ("hepmc3", "hepmc2", "lhe") for c in ("", ".gz", ".zst")),
]
BRANCHES = {
    *("event", "weight", "logThetaMax", "nParticle", "nEmission"),
    *(f"Particle_{name}" for name in ("px", "py", "pz", "energy", "mass", "pdgId")),
    *(f"Emission_{name}" for name in ("step", "emitter", "theta", "z")),
}
RELEASED = Path(__file__).parents[2] / "format_1"


@pytest.mark.parametrize(
    "settings", [{"steps": 6}, {"steps": "continuum", "variations": "up g12=1.1"}, {"events": 0}], ids=str
)
def test_every_format_reads_back_as_the_same_arrays(settings):
    # Small parts make several batches, and so several compressed frames.
    generator = qshower.Generator(**{"engine": "exact", "events": 250, "eventsPerPart": 100, "seed": 1} | settings)
    run, events = generator.write(*NAMES), generator.generate()
    for name in NAMES:
        assert same_events(hepmc_io.read(name), events), name
        found = hepmc_io.read_runs(name)[0]
        assert (found.card, found.event_count, found.complete, found.seed) == (run.card, len(events), True, 1)
    assert sorted(os.listdir()) == sorted(NAMES)


def test_other_readers_take_them():
    qshower.Generator(engine="exact", events=250, eventsPerPart=100, sigma=2.5, seed=2).write(*NAMES)
    counts = ak.num(hepmc_io.read("a.root").Particle).tolist()
    for name in [name for name in NAMES if "hepmc" in name]:
        with pyhepmc.open(name) as file:
            events = list(file)
        assert [sum(p.status == 1 for p in event.particles) for event in events] == counts, name
        assert all(event.cross_section.xsec() == 2.5 and list(event.weights) == [1] for event in events)
        assert (events[0].momentum_unit, events[0].length_unit) == (pyhepmc.Units.GEV, pyhepmc.Units.MM)
    for name in "a.lhe", "a.lhe.gz":
        assert [len(event.particles) - 2 for event in pylhe.LHEFile.fromfile(name).events] == counts
    with uproot.open("a.root") as file:
        assert file.classnames() == {"Events;1": "TTree", "Runs;1": "TTree"}
        assert set(file["Events"].keys()) >= BRANCHES
        assert file["Events/Particle_px"].typename == "double[]"
        row = file["Runs"].arrays().tolist()[0]
        assert set(pq.read_table("a.parquet").column_names) == set(file["Events"].keys())
    assert {"formatVersion": 2, "eventCount": 250, "sumWeights": 250, "crossSection": 2.5}.items() <= row.items()


@pytest.mark.parametrize("name", sorted(path.name for path in RELEASED.glob("events.*")))
def test_files_of_format_version_1_open(name):
    events, run = hepmc_io.read(RELEASED / name), hepmc_io.read_runs(RELEASED / name)[0]
    with uproot.open(RELEASED / "events.root") as file:
        assert events.Particle.px.tolist() == file["Events/Particle_px"].array().tolist()
        assert events.Emission.theta.tolist() == file["Events/Emission_theta"].array().tolist()
    assert (run.format_version, len(events), run.weight_names) == (1, 4, ["Default", "up"])
    assert qshower.Generator().read_string(run.card)


def test_a_later_format_version_is_refused(command):
    command("run -n 5 --engine exact -o a.hepmc3")
    Path("a.hepmc3").write_text(Path("a.hepmc3").read_text().replace("formatVersion 2", "formatVersion 3"))
    assert "upgrade" in command.refusal("info a.hepmc3")


@pytest.mark.parametrize("name", NAMES)
def test_a_truncated_file_is_an_error(name):
    qshower.Generator(engine="exact", events=300, seed=3).write(name)
    os.truncate(name, os.path.getsize(name) * 2 // 3)
    with pytest.raises(hepmc_io.FileError, match=re.escape(name)):
        hepmc_io.read(name)


def test_standard_output_holds_nothing_but_events():
    done = subprocess.run(argv("run -n 50 --seed 4 -s Shower:steps=3 -o - a.hepmc3"), capture_output=True, check=True)
    assert done.stdout == Path("a.hepmc3").read_bytes()
    assert b"Statistics" in done.stderr


def test_a_fifo(command):
    os.mkfifo("pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(Path("pipe").read_bytes()), daemon=True)
    reader.start()
    command("run -n 300 --engine exact -o pipe a.hepmc3.gz")
    reader.join(60)
    assert received == [gzip.decompress(Path("a.hepmc3.gz").read_bytes())]
    assert Path("pipe").is_fifo()


@pytest.mark.parametrize("name", ["a.root", "a.parquet", "a.hepmc3", "a.hepmc2.gz", "a.lhe.zst", "a-{part}.root"])
def test_a_full_disk_leaves_no_file(name):
    qshower.Generator(engine="exact", events=1).write("compiled.hepmc3")
    os.remove("compiled.hepmc3")
    done = subprocess.run(
        argv(f"run -n 3000 --engine exact -o {name}"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert re.search(r"error: writing \S+ failed: File too large", done.stderr)
    assert [name for name in os.listdir() if "manifest" not in name] == []


@pytest.mark.parametrize("name", ["a.root", "a.parquet", "a.hepmc3"])
def test_one_failed_write_is_not_forgotten_and_the_old_file_survives(command, monkeypatch, name):
    class FailsOnce(io.BufferedRandom):
        failed = False

        def write(self, data):
            if self.tell() > 50_000 and not self.failed:
                self.failed = True
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return super().write(data)

    opened = sinks.Sink.__init__

    def failing(self, *args, **options):
        opened(self, *args, **options)
        self.file = FailsOnce(self.file.detach())

    monkeypatch.setattr(sinks.Sink, "__init__", failing)
    Path(name).write_text("earlier")
    assert "No space left" in command.refusal(f"run -n 12000 --engine exact --force -o {name}", status=1)
    assert Path(name).read_text() == "earlier"


awkward_text = st.lists(st.sampled_from(["mpi", "alphaQED", "\n", "\\|", " ", "%41", "é", "<", "x" * 7999, "\r"])).map(
    "".join
)


@given(st.text() | awkward_text)
def test_any_text_survives_as_attributes_that_delphes_steps_over(text):
    packed = dict(attributes.pack("name", text))
    assert attributes.unpack("name", packed) == text
    assert all(0 < len(value) < 8100 and not re.search("mpi|alphaQED|\r", value) for value in packed.values())


@given(
    st.lists(st.sampled_from(["<a>", "</a>", "<b x='1'>", "</b>", "&", "&amp;", "<", ">", "<!--", "-->", "--", "t"]))
)
def test_any_header_becomes_well_formed(pieces):
    from xml.etree import ElementTree

    mended = well_formed("".join(pieces))
    assert ElementTree.fromstring(f"<header>{mended}</header>").tag == "header"
    assert well_formed(mended) == mended
