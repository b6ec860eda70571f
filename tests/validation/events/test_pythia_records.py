"""Showers of Pythia's full records pass, with their dipoles, remnants, junctions and hadrons."""

import graphlib

import numpy as np
import pyhepmc
import pytest
from made_events import made, written

from validation import validate

pytestmark = pytest.mark.consumers


def write_records(path, events, *settings):
    import pythia8mc

    pythia = pythia8mc.Pythia("", False)
    for line in "Print:quiet = on", "Beams:eCM = 900", "Random:setSeed = on", "Random:seed = 1", *settings:
        assert pythia.readString(line)
    assert pythia.init()
    with pyhepmc.open(path, "w") as file:
        for number in range(1, events + 1):
            while not pythia.next():
                pass
            file.write(as_hepmc(pythia.event, number))
    return path


def as_hepmc(given, number):
    """Mothers that share a daughter share a vertex, as in Pythia's own interface."""
    parents = {i: [mother for mother in given[i].motherList() if mother] for i in range(1, given.size())}
    event, rows = pyhepmc.GenEvent(), list(graphlib.TopologicalSorter(parents).static_order())
    event.event_number, particles, ends = number, {}, {}
    for i in rows:
        p = given[i]
        particles[i] = pyhepmc.GenParticle((p.px(), p.py(), p.pz(), p.e()), p.id(), p.statusHepMC())
        particles[i].generated_mass = p.m()
        event.add_particle(particles[i])
    for i in rows:
        if mothers := parents[i]:
            if (vertex := next((ends[mother] for mother in mothers if mother in ends), None)) is None:
                event.add_vertex(vertex := pyhepmc.GenVertex())
            for mother in mothers:
                if mother not in ends:
                    ends[mother] = vertex
                    vertex.add_particle_in(particles[mother])
            vertex.add_particle_out(particles[i])
        for name, tag in ("flow1", given[i].col()), ("flow2", given[i].acol()):
            if tag:
                particles[i].attributes[name] = tag
    return event


DRELL_YAN = "WeakSingleBoson:ffbar2gmZ = on", "PhaseSpace:mHatMin = 60", "23:onMode = off"


@pytest.mark.parametrize("model", [{"steps": 2}, {"model": "dark", "alpha": 0.2, "pTmin": 0.1}], ids=str)
@pytest.mark.parametrize(
    ("process", "codes"),
    [
        (["23:onIfAny = 11 13 15"], {"id_f1": 11, "id_f2": 13}),
        (["23:onIfAny = 1 3", "HadronLevel:all = off"], {"id_f1": 1, "id_f2": 3, "mass_f1": 0, "mass_f2": 0}),
    ],
    ids=["hadronised leptons", "quarks"],
)
def test_drell_yan(model, process, codes):
    run, batch = made(input=write_records("hard.hepmc3", 60, *DRELL_YAN, *process), full=True, **codes, **model)
    verdict = validate([written(run, batch, f"a.{suffix}") for suffix in ("hepmc3", "hepmc2", "lhe", "root")])
    assert verdict.failures == [] and np.count_nonzero(batch.emissions.counts) > 5
