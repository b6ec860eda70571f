"""The examples of the Python interface."""

import runpy

import nbformat
import pyhepmc
import pytest
from commands import ROOT
from nbclient import NotebookClient

import hepmc_io


@pytest.mark.slow
def test_the_notebook(monkeypatch, tmp_path):
    # A kernel that the user has registered may belong to another environment.
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", 4)
    NotebookClient(notebook, timeout=600).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    text = "".join(output.get("text", "") for output in outputs)
    assert "mothers" in text and "Warning" not in text
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert len(hepmc_io.read("tour.root")) == len(hepmc_io.read("tour.hepmc3")) == 100


def test_the_plugin(capsys):
    runpy.run_path(ROOT / "examples/plugin.py")
    with pyhepmc.open("plugin.hepmc3") as file:
        events = list(file)
    finals = [[p for p in event.particles if p.status == 1] for event in events]
    assert [event.event_number for event in events] == list(range(1, 201)) and max(map(len, finals)) > 4
    assert [sum(p.momentum.e for p in final) for final in finals] == pytest.approx([1000] * 200)
    assert f"{sum(event.weights[0] for event in events):.10g}" in capsys.readouterr().err
