"""The main job, from an installed copy that knows nothing of the checkout."""

import shutil
import sys
from pathlib import Path

import pytest
from commands import ROOT, run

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
