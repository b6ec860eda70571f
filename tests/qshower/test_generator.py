"""The Python interface."""

import io
import itertools
import pickle
import re
import subprocess
import sys
import warnings
from pathlib import Path

import awkward as ak
import numpy as np
import pyhepmc
import pytest
import vector
from hard_files import write_lhe
from outcomes import P_MIN, same_events

import hepmc_io
import qshower
from qshower.shower.pipeline import Pipeline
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


def test_a_for_loop_over_a_generator_made_from_cards():
    Path("1.cmnd").write_text("Shower:engine = exact\nShower:steps = 2\nMain:numberOfEvents = 4\nBeams:eCM = 91")
    Path("2.cmnd").write_text("Shower:steps = 3\nCouplings:g1 = 1")
    for generator in (
        qshower.Generator("1.cmnd", Path("2.cmnd"), g1=0.5),
        qshower.Generator(["1.cmnd", "2.cmnd"], g1=0.5),
        qshower.Generator(card=("1.cmnd", "2.cmnd"), g1=0.5),
    ):
        assert [generator.get("steps"), generator["shower:STEPS"], generator["g1"], generator["Beams:eCM"]] == [
            3,
            3,
            0.5,
            91,
        ]
        assert generator["seed"] is None
        momenta = [[p.px for p in event] for event in generator]
        again = qshower.generate(card=["1.cmnd", "2.cmnd"], g1=0.5, seed=generator["seed"])
        assert momenta == again.Particle.px.tolist() and len(momenta) == 4
    assert "Shower:steps = 3" in repr(generator) and len(repr(generator)) < 200
    assert repr(qshower.Generator()) == "<Generator: default settings>"
    with pytest.raises(qshower.UsageError, match="Shower:steps"):
        generator.get("stepz")
    with pytest.raises(qshower.UsageError, match=r"missing\.cmnd"):
        generator.read_file(["1.cmnd", "missing.cmnd"])
    assert generator["steps"] == 3


def test_a_for_loop_carries_on_and_then_starts_again_on_the_same_input():
    generator = qshower.Generator(engine="exact", id_f1=11, id_f2=13, seed=1)
    generator.init(input=write_lhe(events=5))
    assert next(iter(generator)).number == 1
    assert [event.number for event in generator] == [2, 3, 4, 5]
    assert [event.number for event in generator] == [1, 2, 3, 4, 5]


def test_a_loop_that_failed_does_not_seem_to_have_ended():
    generator = qshower.Generator(engine="exact", mass_phi=900)
    generator.init()
    for cause in "did not fit", "call init":
        with pytest.raises(qshower.UsageError, match=cause):
            generator.next()


def rows_of_stat(generator, capsys):
    generator.stat()
    return dict(re.findall(r"(?m)^  (.+?)  +(.*)", capsys.readouterr().err))


@pytest.mark.parametrize("taken", [0, 3, 10, 14, 25])
def test_stat_counts_the_events_handed_out(capsys, taken):
    generator = qshower.Generator(engine="exact", events=25, eventsPerPart=10, seed=1, variations="up g12=1.1")
    generator.init()
    events = list(itertools.islice(generator, taken))
    rows = rows_of_stat(generator, capsys)
    assert rows["events"] == rows["sum of weights"] == str(taken)
    if taken:
        assert rows["branchings per event"] == f"{np.mean([len(event.emissions) for event in events]):.4f}"
        assert rows["final particles per event"] == f"{np.mean([len(event) for event in events]):.4f}"
        assert f"ratio {np.mean([event.weights['up'] for event in events]):.4f}" in rows["variation up"]


def test_so_does_the_plugin_s(capsys):
    generator = qshower.Generator(engine="exact")
    stream = generator.shower(hard_event(number) for number in range(20))
    next(stream), next(stream)
    rows = rows_of_stat(generator, capsys)
    assert (rows["events"], rows["sum of weights"]) == ("2", "-1")


def test_an_array_carries_its_finished_run():
    events = qshower.generate(7, engine="exact")
    (run,) = hepmc_io.runs_of(events)
    assert (run.event_count, run.sum_weights, run.complete) == (7, 7, True)
    assert same_events(events, qshower.generate(7, engine="exact", seed=run.seed))


def test_numpy_s_integers_and_lists_are_taken():
    generator = qshower.Generator(engine="exact", events=np.int64(6), seed=np.uint32(2), id_f1=np.int32(11), id_f2=13)
    generator.read_string(["Shower:steps = 3", "Couplings:g1 = 1"])
    run = generator.write([Path("a.root"), "a.hepmc3"], "a.parquet", input=[write_lhe()], workers=np.int64(1))
    assert (run.event_count, run.seed) == (6, 2) and len(list(Path().glob("a.*"))) == 3
    for inputs in [], ["hard.lhe", "hard.lhe"]:
        with pytest.raises(qshower.UsageError, match="one file of hard events"):
            generator.generate(input=inputs)
    with pytest.raises(qshower.UsageError, match="name of a file"):
        qshower.Generator(1000)


def test_a_card_can_name_the_input():
    generator = qshower.Generator(engine="exact", id_f1=11, id_f2=13, seed=1)
    expected = generator.generate(input=write_lhe(events=5))
    generator.read_string("Beams:frameType = 4\nBeams:LHEF = hard.lhe")
    assert same_events(generator.generate(), expected)
    with pytest.warns(qshower.QShowerWarning, match=r"Beams:LHEF = hard\.lhe is ignored"):
        assert len(generator.generate(input=write_lhe("other.lhe", events=3))) == 3
    with pytest.raises(qshower.UsageError, match="is the input"):
        generator.write("hard.lhe", force=True)


@pytest.mark.parametrize("start", ["init", "generate", "write", "shower"])
def test_cautions_come_once_and_before_any_work(monkeypatch, start):
    generator = qshower.Generator(engine="exact", events=2, shotsPerJob=5)
    arguments = [[hard_event(1)] * 2] if start == "shower" else []
    with pytest.warns(qshower.QShowerWarning, match="IBM:shotsPerJob is ignored") as caught:
        getattr(generator, start)(*arguments)
    assert [warning.filename for warning in caught] == [__file__]
    monkeypatch.setattr(Pipeline, "shower", lambda *_, **__: pytest.fail("work began"))
    generator.set()
    with warnings.catch_warnings(action="error"), pytest.raises(qshower.QShowerWarning):
        getattr(generator, start)(*arguments)


def massive(event, code, mass):
    for particle in event.particles[:]:
        if particle.status == 1:
            sign = 1 if particle.pid > 0 else -1
            particle.pid, particle.generated_mass = sign * code, mass
            particle.momentum = pyhepmc.FourVector(sign * np.sqrt(50**2 - mass**2), 0, 0, 50)
    return event


def test_the_plugin_runs_the_dark_shower_with_the_masses_of_its_first_events():
    generator = qshower.Generator(model="dark", mass_phi=0.4, decay_phi="1 13 -13", ctau_phi=1, seed=1)
    showered = generator.shower([massive(hard_event(number), 4900101, 0.5) for number in range(30)])
    finals = [[p for p in event.particles if p.status == 1] for event in showered]
    assert [sum(p.momentum.e for p in final) for final in finals] == pytest.approx([100] * 30)
    assert {p.generated_mass for final in finals for p in final if p.abs_pid == 4900101} == {0.5}
    muons = [p for final in finals for p in final if p.abs_pid == 13]
    assert muons and all(p.parents[0].pid == 4900022 and p.production_vertex.position.t > 0 for p in muons)
    with pytest.warns(qshower.QShowerWarning, match="f2 has a mass of 2 GeV"):
        generator.shower(massive(hard_event(31), 4900102, 2))


def test_the_plugin_warns_of_events_that_are_showered_already():
    generator = qshower.Generator(engine="exact", steps=2)
    with pytest.warns(qshower.QShowerWarning, match="showered"):
        qshower.Generator(engine="exact", steps=2).shower(generator.shower(hard_event(1)))


def test_the_plugin_reads_an_event_before_its_generator_refills_it():
    def refilled(event):
        for number in range(1, 4):
            event.event_number, event.weights = number, [number / 2]
            yield event

    showered = qshower.Generator(engine="exact", steps=2).shower(refilled(hard_event(0)))
    assert [(event.event_number, event.weights[0]) for event in showered] == [(1, 0.5), (2, 1), (3, 1.5)]
