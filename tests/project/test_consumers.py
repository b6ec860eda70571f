"""Other programs read our files. Rivet and Delphes are not run: the text is held to what their readers need."""

import importlib.util
import json
import os
import re
import sys
from pathlib import Path

import awkward as ak
import commands
import numpy as np
import pytest
from hard_files import IDS, lhe_text, write_lhe
from hypothesis import given
from hypothesis import strategies as st

import hepmc_io
import qshower
from validation import cli

DELPHES_WORDS = ["mpi", "signal_process_id", "event_scale", "alphaQCD", "alphaQED", "GenCrossSection", "GenPdfInfo"]


def assert_rivet_and_delphes_rules(path):
    text = Path(path).read_bytes().decode()
    for line in text.split("\n"):
        assert len(line.encode()) < 16_384
        if line.startswith("A ") and (words := [word for word in DELPHES_WORDS if word in line]):
            assert re.fullmatch(rf"A 0 {words[0]}( [-+.\de]+)+", line)
    header, *events = text.split("\nE ")
    assert re.search(r"\nW Default(\\\||\n)", header + "\n")
    assert np.all(np.diff([int(event.split()[0]) for event in events]) > 0)
    beams = {tuple(re.findall(r"\nP \d+ 0 (.*)", event)[:2]) for event in events}
    assert len(beams) == 1 and [beam.split()[-1] for beam in beams.pop()] == ["4", "4"]
    assert all("\nU GEV MM\n" in event and "\nA 0 GenCrossSection " in event and "\nW " in event for event in events)


@given(st.lists(st.sampled_from([*DELPHES_WORDS, "compiled", " ", "é", "\\"]), min_size=1, max_size=8).map("".join))
def test_no_text_of_the_user_s_breaks_the_rules(text):
    Path(name := f"{text}.lhe").write_text(lhe_text(4).replace("3.5.1", text * 300).replace("aMCatNLO", text))
    generator = qshower.Generator(engine="exact", id_f1=11, id_f2=13, steps=900, seed=1)
    generator.set(splitting_scalar=lambda theta: 1 + theta / 3)
    generator.read_string(f"! {text}\nWeights:variations = {re.sub(r'[^a-zA-Z]', '_', text)[:50]} g2=1.1")
    run = generator.write("a.hepmc3", input=name, force=True)
    assert_rivet_and_delphes_rules("a.hepmc3")
    assert hepmc_io.read_runs("a.hepmc3") == [run]


def test_long_histories_keep_to_the_rules():
    qshower.Generator(engine="exact", steps=1500, g1=6, g2=6, epsilon=1e-6, events=2, seed=1).write(
        "a.hepmc3", "a.hepmc2"
    )
    assert_rivet_and_delphes_rules("a.hepmc3")
    assert max(map(len, Path("a.hepmc2").read_text().splitlines())) < 16_384
    assert min(ak.num(hepmc_io.read("a.hepmc3").Emission)) > 1000
    assert ak.array_equal(hepmc_io.read("a.hepmc3").Emission, hepmc_io.read("a.hepmc2").Emission)


def in_own_process(script, *arguments):
    """Each consumer brings its own copy of HepMC3 or of a C++ runtime, which must not meet pyhepmc's."""
    libraries = {"LD_LIBRARY_PATH": f"{sys.prefix}/lib:{sys.prefix}/lib64"}
    done = commands.run(sys.executable, "-c", script, *arguments, env=os.environ | libraries)
    return json.loads(done.stdout.splitlines()[-1]), done.stdout + done.stderr


HEPMC3 = """
import json, sys
from pyHepMC3 import HepMC3 as h
reader = (h.ReaderAsciiHepMC2 if sys.argv[1].endswith("2") else h.ReaderAscii)(sys.argv[1])
found = []
while True:
    reader.read_event(event := h.GenEvent())
    if reader.failed():
        break
    final = sorted(p.pid() for p in event.particles() if p.status() == 1)
    sigma = event.cross_section().xsec()
    found.append([event.event_number(), event.weight("Default"), sigma, len(event.beams()), final])
print(json.dumps(found))
"""

PYTHIA = """
import json, sys, pythia8mc
pythia = pythia8mc.Pythia("", False)
for line in "Beams:frameType = 4", "Beams:LHEF = a.lhe", "PartonLevel:MPI = off", "Print:quiet = on", *sys.argv[2:]:
    pythia.readString(line)
assert pythia.init()
found = []
for _ in range(int(sys.argv[1])):
    found.append(sum(p.idAbs() in (35, 4900111) and p.isFinal() for p in pythia.event) if pythia.next() else None)
print(json.dumps(found))
"""


@pytest.mark.consumers
@pytest.mark.parametrize("name", ["a.hepmc3", "a.hepmc2"])
@pytest.mark.parametrize(("options", "sigma"), [("-n 50", 1), (f"-i hard.lhe -s {IDS}", 125)])
def test_the_official_hepmc3_reader(command, name, options, sigma):
    write_lhe()
    command(f"run -s Shower:steps=4 {options} -o {name} a.root")
    found, output = in_own_process(HEPMC3, name)
    expected = [[e.event, e.weight, sigma, 2, sorted(e.Particle.pdgId.tolist())] for e in hepmc_io.read("a.root")]
    assert found == expected and not re.search("ERROR|WARNING", output)


def assert_pythia_takes_all(*settings):
    events = hepmc_io.read("a.lhe")
    scalars = ak.sum((events.Particle.pdgId == 35) | (events.Particle.pdgId == 4900111), axis=1).tolist()
    assert in_own_process(PYTHIA, str(len(events)), *settings)[0] == scalars and sum(scalars)


@pytest.mark.consumers
@pytest.mark.parametrize(
    "options", ["-n 200", "-n 200 -s Mass:f2=2 Mass:phi=1 Process:initial=f1,f2bar,phi", f"-i hard.lhe -s {IDS}"]
)
def test_pythia_rejects_no_event(command, options):
    write_lhe()
    command(f"run --engine exact --seed 1 {options} -o a.lhe")
    assert_pythia_takes_all(*([] if "-i" in options else ["PDF:lepton = off"]))


@pytest.mark.consumers
@pytest.mark.parametrize("name", ["madgraph", "powheg-box-v2-W", "powheg-box-v2-Z", "pythia"])
def test_pythia_carries_on_from_real_files(command, shared, name):
    (path,) = (shared / "lhe").glob(name + "*")
    command(f"run --engine exact --seed 1 -n 100 -i {path} -s {IDS} -o a.lhe")
    assert_pythia_takes_all()


@pytest.mark.consumers
@pytest.mark.parametrize("flags", ["-f", "-f404"])
def test_hadd_then_info_and_validation(command, flags):
    # A later card that is far longer than the first must not be cut short.
    table = "Splitting:scalarTable = " + "0.987654321 " * 10
    for name, options in ("a", "--seed 1"), ("b", "--seed 2"), ("c", f"--seed 3 -s Couplings:g12=0.5 '{table}'"):
        command(f"run -n 3000 --engine exact {options} -o {name}.root")
    hadd = Path(importlib.util.find_spec("ROOT").origin).parent / "bin" / "hadd"
    commands.run(hadd, flags, "all.root", "a.root", "b.root", "c.root")
    assert hepmc_io.read_runs("all.root") == [hepmc_io.read_runs(f"{name}.root")[0] for name in "abc"]
    cards = "[run.GetLeaf('card').GetValueString() for run in file['Runs']]"
    script = f"import json, ROOT; file = ROOT.TFile('all.root'); print(json.dumps({cards}))"
    assert in_own_process(script)[0] == [run.card for run in hepmc_io.read_runs("all.root")]
    info = command("info all.root").out
    assert "merges 3 runs, with 9000 events" in info and "! Couplings:g12 = 0.5" in info
    command("all.root -o report", cli.main)
    assert [sample["events"] for sample in json.loads(Path("report/verdict.json").read_text())["samples"]] == [
        6000,
        3000,
    ]
