"""The main job, from an installed copy that knows nothing of the checkout."""

import re
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
from commands import ROOT, run
from hard_files import write_lhe

import hepmc_io

pytestmark = pytest.mark.install


@pytest.fixture
def source(tmp_path):
    """A repository of the files as they are now, committed or not."""
    copy = tmp_path / "source"
    for name in run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).stdout.splitlines():
        if (ROOT / name).exists():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    run("git", "init", copy)
    run("git", "add", ".", cwd=copy)
    run("git", "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "copy", cwd=copy)
    yield copy
    shutil.rmtree(tmp_path, ignore_errors=True)


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_runs_the_main_job(source, route):
    run(sys.executable, "-m", "venv", "env")
    target = f"git+{source.as_uri()}"
    if route == "wheel":
        run("env/bin/pip", "wheel", "--no-deps", "--wheel-dir", "wheels", source)
        (target,) = Path("wheels").iterdir()
    run("env/bin/pip", "install", "--no-compile", target)
    shutil.rmtree(source)
    run("env/bin/qshower", "run", "-n", "500", "--seed", "1", "-s", "Shower:steps=5", "-o", "a.hepmc3", "a.root")
    run("env/bin/qshower-validate", "a.hepmc3", "-o", "report")
    assert len(hepmc_io.read("a.root")) == 500 and Path("report/report.html").exists()


def test_make_events_on_a_fresh_clone(source):
    run("make", "events", "EVENTS=300", "VENV=.venv", f"PYTHON={sys.executable}", cwd=source)
    assert len(hepmc_io.read(source / "events.root")) == len(hepmc_io.read(source / "events.hepmc3")) == 300
    assert run("git", "status", "--porcelain", cwd=source).stdout == ""


FORMATS = "a.hepmc3 a.hepmc3.zst a.hepmc2.gz a.lhe a.root a.parquet"
JOBS = f"""
qshower run -n 300 --seed 1 -o {FORMATS}
qshower-validate a.parquet -o report
qshower run -n 300 --seed 1 -s model=dark mass_phi=0.4 'Decay:phi=1 11 -11' -o {FORMATS.replace("a.", "dark.")}
qshower convert dark.hepmc3 -o converted.root
qshower run -i hard.lhe --engine exact -s steps=continuum Id:f1=11 Id:f2=13 -o showered.lhe
qshower convert hard.lhe -o hard.hepmc3
qshower run -i hard.hepmc3 --engine markov -s steps=3 Id:f1=11 Id:f2=13 -j 2 -o 'showered-{{part}}.parquet'
qshower circuit -s steps=2 --draw circuit.png --qasm circuit.qasm --qpy circuit.qpy
qshower run --engine ibm -n 50 -s steps=2 initial=f1 IBM:backend=fake_kingston -o device.root
"""
READING = f"""
import awkward as ak, distributed, hepmc_io, qshower, validation

for names in "{FORMATS}", "{FORMATS.replace("a.", "dark.")} converted.root":
    first, *others = map(hepmc_io.read, names.split())
    assert len(first) == 300 and all(ak.all(other.Particle.pt == first.Particle.pt) for other in others)
assert validation.validate("dark.root").passed
generator = qshower.Generator(engine="exact", events=5, seed=1, progress=True)
for event in generator:
    event.list()
    assert len(generator.event.to_hepmc3().particles) > len(event)
loopback = dict(protocol="tcp://", host="127.0.0.1", dashboard_address="127.0.0.1:0")
with distributed.Client(processes=False, n_workers=1, **loopback) as client:
    assert generator.generate(client=client).Particle.px[-1].tolist() == [particle.px for particle in event]
"""


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the oldest releases have wheels for Python 3.11 only")
def test_the_lower_bounds_run_the_main_job_and_every_format(source):
    project = tomllib.loads((source / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    required = [*project["dependencies"], *extras["ibm"], *extras["dask"]]
    assert all(">=" in requirement for requirement in required)
    oldest = [re.sub(r">=([\d.]+)(,<[\d.]+)?", r"==\1", requirement, count=1) for requirement in required]
    run(sys.executable, "-m", "venv", "env")
    run("env/bin/pip", "install", "--no-compile", source, *oldest)
    write_lhe()
    run("bash", "-e", "-c", JOBS.replace("\nqshower", "\nenv/bin/qshower"))
    run("env/bin/python", "-c", READING)
