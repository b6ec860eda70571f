"""Momenta, as pyhepmc and uproot read them from the files."""

import awkward as ak
import numpy as np
import pyhepmc
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st
from outcomes import P_MIN
from scipy import stats

import hepmc_io
import qshower
from qshower.model.process import flat_phase_space

PHI = 4900111


def total(particles):
    return np.sum([list(p.momentum) for p in particles], axis=0)


def fermion_number(particles):
    return sum(np.sign(p.pid) for p in particles if abs(p.pid) in (4900101, 4900102))


def check_files(settings):
    qshower.Generator(**settings).write("k.hepmc3", "k.root", force=True)
    with uproot.open("k.root") as file, pyhepmc.open("k.hepmc3") as text:
        rows, events = file["Events"].arrays().tolist(), list(text)
    assert len(rows) == len(events) == settings["events"]
    energy, steps = settings.get("eCM", 1000), settings["steps"]
    masses = {
        4900101: settings.get("mass_f1", 0),
        4900102: settings.get("mass_f2", 0),
        PHI: settings.get("mass_phi", 0),
    }
    for row, event in zip(rows, events, strict=True):
        final = [p for p in event.particles if p.status == 1]
        assert event.event_number == row["event"]
        assert [p.pid for p in final] == row["Particle_pdgId"]
        assert [list(p.momentum) for p in final] == [
            list(p) for p in zip(*(row[f"Particle_{name}"] for name in ("px", "py", "pz", "energy")), strict=True)
        ]
        for p in final:
            assert p.generated_mass == masses[abs(p.pid)]
            assert np.hypot(p.momentum.p3mod(), p.generated_mass) == pytest.approx(p.momentum.e, rel=1e-12)
        assert total(final)[3] == pytest.approx(energy, rel=1e-12)
        assert all(p.status in (1, 4) or 11 <= p.status <= 200 for p in event.particles)
        assert event.particles[0].status == 4
        found = []
        for vertex in event.vertices:
            assert np.abs(total(vertex.particles_in) - total(vertex.particles_out)).max() < 1e-9 * energy
            assert fermion_number(vertex.particles_in) == fermion_number(vertex.particles_out) or all(
                abs(p.pid) == 11 for p in vertex.particles_in
            )
            if len(vertex.particles_in) == 1 and len(vertex.particles_out) == 2:
                a, b = (np.array(list(p.momentum))[:3] for p in vertex.particles_out)
                found.append(np.arctan2(np.linalg.norm(np.cross(a, b)), a @ b))
        assert sorted(found, reverse=True) == pytest.approx(row["Emission_theta"], rel=1e-6)
        if steps != "continuum":
            assert [int(np.log(theta) / np.log(1e-3) * steps) for theta in row["Emission_theta"]] == row[
                "Emission_step"
            ]
        assert row["logThetaMax"] == pytest.approx(np.log(max(found, default=np.nan)), nan_ok=True, abs=1e-6)


def test_the_circuit_s_files():
    check_files({"engine": "aer", "steps": 6, "events": 500, "seed": 1})


@given(
    st.fixed_dictionaries(
        {
            "engine": st.sampled_from(["exact", "markov"]),
            "steps": st.sampled_from([1, 3, 12, 40, "continuum"]),
            "initial": st.lists(st.sampled_from(["f1", "f2", "f1bar", "f2bar", "phi"]), min_size=1, max_size=4),
            "eCM": st.sampled_from([500, 13600, 1e6]),
            "mass_f1": st.sampled_from([0, 0.01]),
            "mass_f2": st.sampled_from([0, 0.5]),
            "mass_phi": st.sampled_from([0, 0.1]),
            "seed": st.integers(0, 1000),
            "events": st.just(15),
        }
    )
)
def test_any_process(settings):
    check_files(settings)


def test_a_gun_keeps_its_energy_and_direction():
    events = qshower.generate(2000, engine="exact", initial="f2", eCM=250, seed=2)
    jet = ak.sum(events.Particle, axis=1)
    assert np.allclose(jet.energy, 250) and np.allclose([jet.py, jet.pz], 0, atol=1e-9) and ak.all(jet.px > 0)
    assert ak.all((jet.mass > 1e-4) == (ak.num(events.Emission) > 0))


@pytest.mark.parametrize(("initial", "z_law"), [("f1", lambda z: 1 - (1 - z) ** 2), ("phi", "uniform")])
def test_z_theta_and_azimuth_have_their_densities(initial, z_law):
    events = qshower.generate(40_000, engine="exact", steps=1, initial=initial, seed=3)
    events = events[ak.num(events.Emission) == 1]
    kept, made = events.Particle[:, 0], events.Particle[:, 1]
    assert np.allclose(kept.p / (kept.p + made.p), events.Emission.z[:, 0])
    for values, law in (
        (events.Emission.z[:, 0], z_law),
        (events.logThetaMax / np.log(1e-3), "uniform"),
        (np.arctan2(kept.py, kept.pz) / (2 * np.pi) + 0.5, "uniform"),
    ):
        assert stats.kstest(np.asarray(values), law).pvalue > P_MIN


def test_massive_phase_space_fills_the_dalitz_plot_evenly():
    masses, rng = np.array([1.0, 2.0, 3.0]), np.random.default_rng(4)
    p = flat_phase_space(9.0, masses, 40_000, rng)
    assert np.allclose(p.sum(axis=1), [0, 0, 0, 9])
    # Flat phase space is flat in two of the energies, wherever the three momenta can close.
    e = rng.uniform(masses[:2], 9, (2_000_000, 2))
    squares = np.column_stack([e, 9 - e.sum(axis=1)]) ** 2 - masses**2
    sizes = np.sqrt(np.maximum(squares, 0))
    inside = (e.sum(axis=1) < 6) & (2 * sizes.max(axis=1) < sizes.sum(axis=1))
    assert min(stats.ks_2samp(p[:, i, 3], e[inside, i]).pvalue for i in range(2)) > P_MIN
    assert stats.kstest(p[:, 0, 2] / np.linalg.norm(p[:, 0, :3], axis=1), stats.uniform(-1, 2).cdf).pvalue > P_MIN


def test_a_few_retries_are_counted_printed_and_stored(command):
    done = command("run -n 20k --seed 5 --engine exact -s Mass:phi=130 -o a.root")
    run = hepmc_io.read_runs("a.root")[0]
    assert 0 < run.retried <= 200 and run.event_count == 20_000
    assert f"(masses did not fit)  {run.retried}\n" in done.err
    assert ak.max(ak.sum(hepmc_io.read("a.root").Particle.mass, axis=1)) < 1000


def test_many_retries_stop_the_run(command):
    message = command.refusal("run -n 5000 --engine exact -s Mass:phi=300 -o a.root")
    assert "Mass:phi = 300" in message and "1000 GeV" in message
    assert "not above" in command.refusal("run -s Mass:f1=500 -o a.root")


def test_known_codes_have_their_masses():
    events = qshower.generate(200, engine="exact", id_f1=11, id_f2=13, seed=6)
    muons = ak.flatten(events.Particle[abs(events.Particle.pdgId) == 13])
    assert len(muons) and np.allclose(muons.mass, 0.105658, rtol=1e-5)
