"""The Python interface."""

import io
import pickle
import subprocess
import sys

import awkward as ak
import numpy as np
import pyhepmc
import pytest
import vector
from hard_files import write_lhe
from outcomes import P_MIN, same_events

import hepmc_io
import qshower
from validation import Counts, Law, goodness_of_fit, predict


def test_the_loop_gives_the_events_of_generate(tmp_path, capsys):
    (tmp_path / "card").write_text("Main:numberOfEvents = 30")
    generator = qshower.Generator()
    assert generator.readFile(tmp_path / "card") and generator.readString("Shower:steps = 5")
    generator.read_string("Random:seed = 1")
    assert generator.init()
    for expected in qshower.generate(30, steps=5, seed=1):
        assert generator.next()
        event = generator.event
        assert (event.number, event.weight, len(event)) == (expected.event, 1, len(expected.Particle))
        assert [p.pdgId for p in event] == expected.Particle.pdgId.tolist()
        assert [p.pt for p in event] == pytest.approx(expected.Particle.pt.tolist())
        assert [e._asdict() for e in event.emissions] == expected.Emission.tolist()
        assert [p.momentum.px for p in event.to_hepmc3().particles if p.status == 1] == [p.px for p in event]
    assert "4900" in str(event)
    assert not generator.next() and not generator.next()
    generator.stat()
    assert "Statistics" in capsys.readouterr().err


def test_arrays_keep_their_momenta_in_another_process():
    events = ak.concatenate([qshower.generate(20, engine="exact", seed=seed) for seed in (1, 2)])
    code = "import pickle, sys; e = pickle.load(sys.stdin.buffer); pickle.dump((e, e.Particle.pt), sys.stdout.buffer)"
    done = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(events), capture_output=True, check=True)
    returned, pt = pickle.loads(done.stdout)
    assert same_events(returned, events) and pt.tolist() == events.Particle.pt.tolist()


def test_events_from_the_loop_can_be_written_by_pyhepmc():
    generator = qshower.Generator(engine="exact", events=5, variations="up g12=1.1", sigma=3)
    generator.init()
    with pyhepmc.open("loop.hepmc3", "w") as file:
        while generator.next():
            file.write(generator.event)
            last = generator.event.weights
    with pyhepmc.open("loop.hepmc3") as file:
        event = list(file)[-1]
    assert (event.event_number, event.weight("up"), event.cross_section.xsec()) == (5, pytest.approx(last["up"]), 3)


def test_generators_do_not_share_state():
    alone = qshower.generate(20, engine="exact", seed=1)
    first, second = (
        qshower.Generator(engine="exact", seed=1, events=20),
        qshower.Generator(engine="markov", seed=2, steps=3),
    )
    first.init()
    second.init()
    for expected in alone:
        assert first.next() and second.next()
        assert [p.px for p in first.event] == expected.Particle.px.tolist()


def test_momenta_are_vectors():
    events = qshower.generate(1e2, engine="exact", seed=3)
    assert np.allclose(ak.sum(events.Particle, axis=1).mass, 1000)
    assert ak.all(events.Particle[:, 0].deltaR(events.Particle[:, 1]) > 0)
    assert same_events(events, qshower.generate(100, engine="exact", seed=3, workers=2))


def test_mistakes_raise():
    generator = qshower.Generator()
    for action in generator.next, generator.stat, lambda: generator.event, lambda: generator.shower([3]):
        with pytest.raises(qshower.UsageError):
            action()
    with pytest.raises(qshower.UsageError, match="Shower:steps"):
        qshower.generate(1, stepz=3)
    generator.set(engine="exact")
    generator.init()
    generator.read_string("Shower:steps = 3")
    with pytest.raises(qshower.UsageError, match="init"):
        generator.next()


def hard_event(number, unit=pyhepmc.Units.GEV):
    event = pyhepmc.GenEvent(unit, pyhepmc.Units.MM)
    scale = 1000 if unit == pyhepmc.Units.MEV else 1
    vertex = pyhepmc.GenVertex()
    for sign in 1, -1:
        vertex.add_particle_in(pyhepmc.GenParticle((0, 0, sign * 50 * scale, 50 * scale), sign * 11, 4))
        vertex.add_particle_out(pyhepmc.GenParticle((sign * 50 * scale, 0, 0, 50 * scale), sign * 4900101, 1))
    event.add_vertex(vertex)
    event.event_number, event.weights = number, [-0.5]
    event.attributes["label"] = "kept"
    return event


@pytest.mark.parametrize("engine", ["aer", "exact"])
def test_showering_inside_another_loop(engine):
    generator = qshower.Generator(engine=engine, steps=3, seed=4)
    hard = hard_event(17, pyhepmc.Units.MEV)
    finals = [[p for p in generator.shower(hard).particles if p.status == 1] for _ in range(600)]
    assert len(hard.particles) == 4
    assert all(sum(p.momentum.e for p in final) == pytest.approx(100) for final in finals)
    emissions = Counts.of([len(final) - 2 for final in finals])
    assert goodness_of_fit(emissions, predict(Law.of(steps=3), "emissions")).p_value > P_MIN
    showered = generator.shower([hard_event(n) for n in (9, 3, 5)])
    assert [(e.event_number, e.weights[0], e.attributes["label"]) for e in showered] == [
        (n, -0.5, "kept") for n in (9, 3, 5)
    ]
    assert generator.shower([]) == []


@pytest.mark.parametrize("gamma", [1, 1e3, 1e5])
def test_a_fast_light_system_keeps_its_momentum(gamma):
    hard, frame = hard_event(1), vector.obj(px=0.48, py=0.6, pz=0.64, mass=1 / gamma)
    for particle in hard.particles:
        p = vector.obj(**dict(zip(("px", "py", "pz", "energy"), particle.momentum, strict=True))).boost_p4(frame)
        particle.momentum = pyhepmc.FourVector(p.px, p.py, p.pz, p.energy)
    expected = np.sum([list(p.momentum) for p in hard.particles if p.status == 1], axis=0)
    for event in qshower.Generator(engine="exact", seed=6).shower([hard] * 50):
        assert np.sum([list(p.momentum) for p in event.particles if p.status == 1], axis=0) == pytest.approx(
            expected, rel=1e-12
        )


def test_showering_a_stream_from_pyhepmc_s_reader():
    write_lhe()
    generator = qshower.Generator(engine="exact", id_f1=11, id_f2=13, id_phi=35, seed=5)
    generator.write("direct.root", input="hard.lhe")
    buffer = io.BytesIO()
    with pyhepmc.open("hard.lhe") as source, pyhepmc.open(buffer, "w") as sink:
        weights = []
        for event in generator.shower(source):
            sink.write(event)
            weights.append(event.weights[0])
    assert weights == pytest.approx(hepmc_io.read("direct.root").weight.tolist())
