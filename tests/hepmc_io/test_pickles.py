import gzip
import pickle

import numpy as np
from commands import ROOT
from outcomes import same_events

import hepmc_io


def test_an_array_and_a_run_that_0_1_0_pickled_open():
    events, run = pickle.loads(gzip.decompress((ROOT / "tests/format_1/pickled.gz").read_bytes()))
    file = ROOT / "tests/format_1/events.root"
    assert same_events(events, hepmc_io.read(file))
    assert run == hepmc_io.read_runs(file)[0]
    particles = events.Particle
    assert particles.pt.tolist() == np.sqrt(particles.px**2 + particles.py**2).tolist()
    assert (particles + particles).px.tolist() == (2 * particles.px).tolist()
