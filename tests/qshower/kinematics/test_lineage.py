"""Which of another generator's particles shower, and against what."""

import graphlib

import numpy as np
import pyhepmc
import pytest
from records import event_of, final, numbers_in, on_shell, parent, total

import hepmc_io
import qshower

ELECTRON = 0.000511
LEPTONS = {"engine": "exact", "id_f1": 11, "id_f2": 13, "steps": 4, "seed": 1}
A, B = on_shell(40, 0, 10, ELECTRON), on_shell(-40, 0, 30, ELECTRON)


def showered(event):
    return numbers_in(event, "qshower_initial")


@pytest.mark.parametrize(
    ("code", "status", "prompt"),
    [(111, 2, False), (-521, 2, False), (443, 22, False), (15, 2, False), (23, 2, True), (4900113, 2, True)],
)
@pytest.mark.parametrize("between", [False, True])
def test_only_prompt_particles_shower(code, status, prompt, between):
    rows = [parent(code, status, None, A, B), *[parent(22, 2, 0, A, B)] * between]
    hard = event_of(*rows, (11, 1, int(between), A, ELECTRON), (-11, 1, int(between), B, ELECTRON))
    assert showered(qshower.Generator(**LEPTONS).shower(hard)) == [11, -11] * prompt


def test_a_tau_that_is_only_copied_is_prompt():
    a, b = on_shell(40, 0, 10, 1.777), on_shell(-40, 0, 30, 1.777)
    hard = event_of((15, 2, None, a, 1.777), (15, 1, 0, a, 1.777), (-15, 1, None, b, 1.777))
    assert sorted(showered(qshower.Generator(**LEPTONS | {"id_f1": 15}).shower(hard))) == [-15, 15]


def test_a_lepton_is_followed_through_its_photons():
    """The electron and its collinear photon weigh far less than a muon, but their system is the Z's."""
    photon = on_shell(4, 0.001, 1)
    rows = [parent(23, 2, None, A, photon, B), parent(11, 51, 0, A, photon), (-11, 1, 0, B, ELECTRON)]
    hard = event_of(*rows, (11, 1, 1, A, ELECTRON), (22, 1, 1, photon, 0))
    events = qshower.Generator(**LEPTONS).shower([hard] * 200)
    assert all(np.allclose(total(final(event)), A + B + photon, atol=1e-9) for event in events)
    assert sum(any(p.pid == 13 for p in final(event)[:2]) for event in events) > 20


def test_a_pair_at_rest_passes_through():
    hard = event_of((13, 1, None, on_shell(0, 0, 3, 0.1), 0.1), (-13, 1, None, on_shell(0, 0, 3, 0.1), 0.1))
    event = qshower.Generator(**LEPTONS).shower(hard)
    assert showered(event) == [] and np.array_equal(total(final(event)), total(final(hard)))


@pytest.mark.consumers
@pytest.mark.parametrize("model", [{"steps": 4}, {"model": "dark", "steps": None, "alpha": 0.1}], ids=["paper", "dark"])
def test_hadronised_drell_yan_runs_with_the_default_masses(model):
    import pythia8mc

    pythia = pythia8mc.Pythia("", False)
    for line in ["Print:quiet=on", "WeakSingleBoson:ffbar2gmZ=on", "23:onMode=off", "23:onIfAny=11", "23:mMin=60"]:
        pythia.readString(line)
    pythia.init()
    totals = []
    with pyhepmc.open("dy.hepmc3", "w") as file:
        while len(totals) < 300:
            if pythia.next():
                file.write(event := as_hepmc(pythia.event))
                totals.append(total(final(event)))
    run = qshower.Generator(**LEPTONS | model).write("a.root", input="dy.hepmc3")
    events = hepmc_io.read("a.root")
    assert (len(events), run.unshowered, run.dropped) == (300, 0, 0)
    assert np.mean([len(initial) == 2 for initial in events.Initial.pdgId.tolist()]) > 0.9
    assert np.allclose([sum(event) for event in events.Particle.energy.tolist()], np.array(totals)[:, 3], atol=1e-4)


def as_hepmc(record):
    """As Pythia's own interface does it: particles that share a mother leave one vertex."""
    event, particles = pyhepmc.GenEvent(), {}
    for i in range(1, record.size()):
        p = record[i]
        particles[i] = pyhepmc.GenParticle((p.px(), p.py(), p.pz(), p.e()), p.id(), p.statusHepMC())
        particles[i].generated_mass = p.m()
    entering, leaving, ends, starts = {}, {}, {}, {}
    for i in particles:
        if mothers := [m for m in record[i].motherList() if m]:
            starts[i] = vertex = next((ends[m] for m in mothers if m in ends), i)
            leaving.setdefault(vertex, []).append(i)
            entering.setdefault(vertex, []).extend(m for m in mothers if m not in ends)
            ends = dict.fromkeys(mothers, vertex) | ends
    earlier = {vertex: {starts[m] for m in mothers if m in starts} for vertex, mothers in entering.items()}
    for name in graphlib.TopologicalSorter(earlier).static_order():
        vertex = pyhepmc.GenVertex()
        for i in entering[name]:
            vertex.add_particle_in(particles[i])
        for i in leaving[name]:
            vertex.add_particle_out(particles[i])
        event.add_vertex(vertex)
    return event
