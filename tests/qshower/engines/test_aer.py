"""The `aer` engine, with its nested circuit."""

import numpy as np
import pytest
from circuit_shots import model_of, p_value_of
from outcomes import CASES, P_MIN, TURNING, generated, joint_p_value, published
from qiskit_aer import AerSimulator
from qiskit_aer.backends import aerbackend

import qshower
from qshower.circuits.dynamic.nested import build_nested
from qshower.engines.aer import AerEngine, Simulation
from validation import Counts, Law, goodness_of_fit, predict, two_sample

QUICK = ("paper", "opposite signs", "zero couplings")


def slow_unless(quick, *values):
    return pytest.param(*values, marks=[] if quick else pytest.mark.slow)


@pytest.mark.parametrize("case", [slow_unless(case in QUICK, case) for case in CASES])
def test_files_follow_the_joint_law(case):
    assert joint_p_value(engine="aer", events=20_000, seed=1, **CASES[case]) > P_MIN


@pytest.mark.slow
@pytest.mark.parametrize("steps", [2, 3, 5])
@pytest.mark.parametrize("g12", [0, 1])
def test_files_agree_with_the_authors_counts(shared, steps, g12):
    ours = generated(engine="aer", events=40_000, seed=2, steps=steps, g12=g12, initial="f1")
    assert two_sample(ours, published(shared, steps, g12)).p_value > P_MIN


@pytest.mark.parametrize("counter_from", [1, 3])
@pytest.mark.parametrize(
    "case", [slow_unless(case == "opposite signs", case) for case in ("paper", "mixed", "opposite signs", "turning")]
)
def test_with_its_counter_it_follows_the_joint_law(case, counter_from):
    case = CASES.get(case) or {"steps": 3, "initial": "f1,phi", **TURNING}
    program = build_nested(*model_of(**case), counter_from=counter_from)
    assert "n_a" in [register.name for register in program.circuit.qregs]
    assert p_value_of(program, Simulation(program.circuit, "statevector"), **case) > P_MIN


@pytest.mark.parametrize("steps", [slow_unless(steps == 3, steps) for steps in (2, 3, 4, 5)])
def test_a_turning_basis(steps):
    assert joint_p_value(engine="aer", events=20_000, seed=3, steps=steps, initial="f1", **TURNING) > P_MIN


def test_a_turning_basis_at_twelve_steps():
    events = qshower.generate(300, seed=4, steps=12, initial="f1", **TURNING)
    first = Counts.of([steps[0] if steps else -1 for steps in events.Emission.step.tolist()])
    assert goodness_of_fit(first, predict(Law.of(steps=12, initial="f1", **TURNING), "first_step")).p_value > P_MIN


@pytest.mark.slow
@pytest.mark.parametrize(("initial", "steps", "events"), [("f1", 24, 4000), ("f1,f1bar,f2,f2bar,f1,f1", 5, 600)])
def test_long_and_wide_showers_agree_with_exact(initial, steps, events):
    """Both reach the counter. The flavour of a first fermion that never emitted is where interference shows most."""

    def features(engine, events):
        made = qshower.generate(events, engine=engine, seed=9, steps=steps, initial=initial)
        rows = list(zip(made.Particle.pdgId.tolist(), made.Emission.emitter.tolist(), strict=True))
        yield Counts.of([len(emitters) for _, emitters in rows])
        yield Counts.of([(codes[0], min(emitters.count(0), 3)) for codes, emitters in rows])
        yield Counts.of([(codes.count(4900111), sum(abs(code) == 4900102 for code in codes)) for codes, _ in rows])
        yield Counts.of([emitters[-1] if emitters else -1 for _, emitters in rows])

    for ours, exact in zip(features("aer", events), features("exact", 50_000), strict=True):
        assert two_sample(ours, exact).p_value > P_MIN


def test_functions_of_theta():
    functions = {"g12": lambda theta: np.cos(np.log(theta)), "splitting_scalar": lambda theta: 2 * theta**0.2}
    assert joint_p_value(engine="aer", events=10_000, seed=5, steps=3, initial="f1", **functions) > P_MIN


def test_the_statevector_method():
    assert joint_p_value(engine="aer", method="statevector", events=10_000, seed=6, steps=3) > P_MIN


@pytest.mark.parametrize(
    "case",
    [
        *(slow_unless(steps < 3, {"steps": steps, "initial": "f1"}) for steps in (1, 2, 3, 4)),
        slow_unless(False, {"steps": 3, "initial": "f1", **TURNING}),
        *(slow_unless(False, CASES[name] | {"steps": 2}) for name in CASES if name not in ("paper", "four")),
    ],
    ids=str,
)
def test_the_static_circuit_follows_the_joint_law(case):
    assert joint_p_value(engine="aer", algorithm="static", events=15_000, seed=7, **case) > P_MIN


@pytest.mark.slow
def test_the_static_circuit_at_five_steps():
    assert joint_p_value(engine="aer", algorithm="static", events=2000, seed=8, steps=5, initial="f1") > P_MIN


def test_every_event_is_one_shot(monkeypatch):
    """With every bit forced to 0 nothing branches and no flavour changes, whatever the random numbers."""
    asked = []

    def silent(simulation, shots, _):
        asked.append(shots)
        return np.zeros((shots, simulation.circuit.num_clbits), np.uint8)

    monkeypatch.setattr(Simulation, "shots", silent)
    events = qshower.generate(700, steps=4, initial="f1", seed=1)
    assert sum(asked) == 700
    assert events.Particle.pdgId.tolist() == [[4900101]] * 700


def test_a_circuit_is_translated_once_and_gives_the_same_shots(monkeypatch):
    circuit, sizes, assemble = build_nested(*model_of(steps=4)).circuit, [], aerbackend.assemble_circuits
    monkeypatch.setattr(aerbackend, "assemble_circuits", lambda c, *a: sizes.append(len(c[0])) or assemble(c, *a))
    simulation, plain = Simulation(circuit), AerSimulator(method="matrix_product_state", enable_truncation=False)
    runs = [{"shots": shots, "memory": True, "seed_simulator": 1000 * shots} for shots in (30, 50)]
    ours = [simulation.run(circuit, **run).result().data(0)["memory"] for run in runs]
    assert sizes == [len(circuit), 0]
    assert ours == [plain.run(circuit, **run).result().data(0)["memory"] for run in runs]


def test_longer_showers_come_in_smaller_batches():
    sizes = []
    for steps in 5, 10, 24, 40:
        model, initial = model_of(steps=steps)
        sizes.append(AerEngine(model, "dynamic", "matrix_product_state", initial).batch_size)
    assert sizes == sorted(set(sizes), reverse=True) and sizes[-1] <= 50
