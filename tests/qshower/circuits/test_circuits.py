"""The `aer` engine and its two circuits."""

import io
import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from outcomes import CASES, P_MIN, TURNING, generated, joint_p_value, published
from qiskit import QuantumCircuit, qasm3, qpy
from qiskit.circuit import ControlFlowOp, IfElseOp
from qiskit.quantum_info import Operator
from scipy.linalg import block_diag

import qshower
from qshower.circuits import build, build_dynamic
from qshower.circuits.decoding import decode
from qshower.circuits.gates import MultiplexedRy, for_aer
from qshower.circuits.resources import count_resources, decomposed
from qshower.engines import aer
from qshower.settings import Settings
from validation import Counts, Law, goodness_of_fit, predict, two_sample
from validation.report.resources import paper_qubits


def model_of(**keywords):
    settings = Settings()
    settings.update(keywords)
    return settings.model(), settings["Process:initial"]


def p_value_of(program, circuit, shots=6000, **case):
    law, rng = Law.of(**case), np.random.default_rng(1)
    histories = decode(program, law.initial, aer.run_on_aer(circuit, shots, rng), rng)
    assert len(histories) == shots
    counts, branchings, n = Counter(), histories.branchings, len(law.initial)
    for i in range(shots):
        steps, emitters = branchings.step[branchings.rows(i)], branchings.emitter[branchings.rows(i)]
        history = np.zeros(law.steps, int)
        history[steps] = np.concatenate([np.arange(n), n + steps])[emitters] + 1
        counts[tuple(history.tolist()), tuple(histories.final.flavour[histories.final.rows(i)].tolist())] += 1
    return goodness_of_fit(Counts.of(counts), predict(law, "joint")).p_value


@pytest.mark.parametrize("case", CASES)
def test_files_follow_the_joint_law(case):
    assert joint_p_value(engine="aer", events=20_000, seed=1, **CASES[case]) > P_MIN


@pytest.mark.parametrize("steps", [2, 3, 5])
@pytest.mark.parametrize("g12", [0, 1])
def test_files_agree_with_the_authors_counts(shared, steps, g12):
    ours = generated(engine="aer", events=40_000, seed=2, steps=steps, g12=g12, initial="f1")
    assert two_sample(ours, published(shared, steps, g12)).p_value > P_MIN


@pytest.mark.parametrize("case", ["paper", "mixed", "four", "scalar", "opposite signs", "turning"])
@pytest.mark.parametrize("form", ["counter", "direct", "spelled out"])
def test_each_form_follows_the_joint_law(case, form):
    case = CASES.get(case) or {"steps": 3, "initial": "f1,phi", **TURNING}
    counter_from = {"counter": 1, "direct": 99}.get(form)
    program = build_dynamic(*model_of(**case), store=form != "spelled out", counter_from=counter_from)
    registers = [register.name for register in program.circuit.qregs]
    assert form == "spelled out" or ("n_a" in registers) == (form == "counter")
    assert p_value_of(program, for_aer(program.circuit), **case) > P_MIN


@pytest.mark.parametrize("steps", [2, 3, 4, 5])
def test_a_turning_basis(steps):
    assert joint_p_value(engine="aer", events=20_000, seed=3, steps=steps, initial="f1", **TURNING) > P_MIN


def test_a_turning_basis_at_twelve_steps():
    events = qshower.generate(300, seed=4, steps=12, initial="f1", **TURNING)
    first = Counts.of([steps[0] if steps else -1 for steps in events.Emission.step.tolist()])
    assert goodness_of_fit(first, predict(Law.of(steps=12, initial="f1", **TURNING), "first_step")).p_value > P_MIN


def test_functions_of_theta():
    functions = {"g12": lambda theta: np.cos(np.log(theta)), "splitting_scalar": lambda theta: 2 * theta**0.2}
    assert joint_p_value(engine="aer", events=10_000, seed=5, steps=3, initial="f1", **functions) > P_MIN


def test_the_statevector_method():
    assert joint_p_value(engine="aer", method="statevector", events=10_000, seed=6, steps=3) > P_MIN


@pytest.mark.parametrize(
    "case",
    [
        *({"steps": steps, "initial": "f1"} for steps in (1, 2, 3, 4)),
        {"steps": 3, "initial": "f1", **TURNING},
        *(CASES[name] | {"steps": 2} for name in CASES if name not in ("paper", "four")),
    ],
    ids=str,
)
def test_the_static_circuit_follows_the_joint_law(case):
    assert joint_p_value(engine="aer", algorithm="static", events=15_000, seed=7, **case) > P_MIN


@pytest.mark.slow
def test_the_static_circuit_at_five_steps():
    assert joint_p_value(engine="aer", algorithm="static", events=2000, seed=8, steps=5, initial="f1") > P_MIN


def test_the_static_circuit_measures_only_at_the_end():
    circuit = build("static", *model_of(steps=3, initial="f1")).circuit
    names = [instruction.name for instruction in circuit.data]
    assert set(names[names.index("measure") :]) == {"measure"}
    assert not {"reset", "if_else", "store"} & set(names)
    assert {"p4": 3, "h2": 2, "n_phi": 2, "n_a": 2, "n_b": 2}.items() <= {r.name: len(r) for r in circuit.qregs}.items()


@pytest.mark.parametrize("case", [{"steps": 12}, {"steps": 6, **TURNING}])
def test_branches_are_flat_and_hold_only_gates(case):
    circuit = build("dynamic", *model_of(**case)).circuit
    branches = [i.operation for i in circuit.data if isinstance(i.operation, ControlFlowOp)]
    assert branches and "reset" in circuit.count_ops()
    for branch in branches:
        assert isinstance(branch, IfElseOp) and len(branch.blocks) == 1 and branch.blocks[0].data
        assert not {"measure", "reset", "if_else", "store"} & set(branch.blocks[0].count_ops())


def test_every_event_is_one_shot(monkeypatch):
    """With every bit forced to 0 nothing branches and no flavour changes, whatever the random numbers."""
    asked = []

    def silent(circuit, shots, *_):
        asked.append(shots)
        return np.zeros((shots, circuit.num_clbits), np.uint8)

    monkeypatch.setattr(aer, "run_on_aer", silent)
    events = qshower.generate(700, steps=4, initial="f1", seed=1)
    assert sum(asked) == 700
    assert events.Particle.pdgId.tolist() == [[4900101]] * 700


@pytest.mark.parametrize(("steps", "most"), [(5, 50), (16, 4300)])
def test_the_cost_from_one_fermion(command, steps, most):
    counts = json.loads(command(f"circuit --json -s Shower:steps={steps} Process:initial=f1").out)
    assert 0 < counts["two_qubit_gates_max"] <= most < 1000 * counts["two_qubit_gates_program"]
    assert counts["two_qubit_gates_max"] < counts["two_qubit_gates_program"]
    assert counts["qubits"] < paper_qubits("dynamic", steps)


def test_the_program_grows_polynomially():
    sizes = [count_resources(build("dynamic", *model_of(steps=n, initial="f1")).circuit) for n in (12, 24)]
    assert sizes[1].two_qubit_gates_program < 2**5 * sizes[0].two_qubit_gates_program


def test_the_costliest_path_takes_one_of_two_exclusive_branches():
    from qiskit.circuit.classical import expr

    circuit = QuantumCircuit(3, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test(expr.lift(circuit.clbits[0])):
        circuit.ccx(0, 1, 2)
    with circuit.if_test(expr.logic_not(circuit.clbits[0])):
        circuit.cx(1, 2)
    circuit.cz(0, 1)
    counts = count_resources(circuit)
    assert (counts.two_qubit_gates_max, counts.two_qubit_gates_program) == (7, 8)


@given(st.integers(0, 6), st.integers(0, 100), st.booleans())
def test_a_multiplexed_rotation_in_every_form(controls, seed, fresh):
    angles = np.random.default_rng(seed).uniform(-4, 4, 2**controls)
    circuit = QuantumCircuit(controls + 1)
    circuit.append(MultiplexedRy(angles, fresh=fresh), [*range(1, controls + 1), 0])
    expected = block_diag(*([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in angles / 2))
    columns = slice(None, None, 2 if fresh else 1)
    for form in decomposed(circuit), for_aer(circuit):
        assert np.allclose(Operator(form).data[:, columns], expected[:, columns])


@given(st.integers(0, 100), st.sampled_from(["dynamic", "static"]), st.sampled_from(["f1", "phi,f2bar"]))
def test_noise_never_decodes_to_a_forbidden_outcome(seed, algorithm, initial):
    case, rng = {"steps": 2, "initial": initial}, np.random.default_rng(seed)
    model, flavours = model_of(**case)
    program = build(algorithm, model, flavours, store=False)
    bits = (rng.random((4000, program.circuit.num_clbits)) < 0.3).astype(np.uint8)
    histories = decode(program, flavours, bits, rng)
    assert len(histories) < len(bits)
    allowed = {(tuple(np.flatnonzero(history)), final) for history, final in predict(Law.of(**case), "joint")}
    steps, final = histories.branchings, histories.final
    assert {
        (tuple(steps.step[steps.rows(i)]), tuple(final.flavour[final.rows(i)])) for i in range(len(final))
    } <= allowed


def test_exported_circuits_run_in_plain_qiskit(command):
    case = {"steps": 3, "initial": "f1"}
    command("circuit -s Shower:steps=3 Process:initial=f1 --qasm c.qasm --qpy c.qpy")
    program = build("dynamic", *model_of(**case), store=False)
    assert p_value_of(program, qpy.load(io.BytesIO(Path("c.qpy").read_bytes()))[0], **case) > P_MIN
    from openqasm3 import ast, parse

    statements = parse(Path("c.qasm").read_text()).statements
    assert sum(isinstance(s, ast.BranchingStatement) for s in statements) == program.circuit.count_ops()["if_else"]
    command("circuit -s Shower:steps=1 Process:initial=f1 Circuit:algorithm=static --qasm s.qasm")
    static = build("static", *model_of(steps=1, initial="f1"))
    assert p_value_of(static, qasm3.load("s.qasm"), steps=1, initial="f1") > P_MIN


@pytest.mark.parametrize("algorithm", ["dynamic", "static"])
def test_diagrams_carry_the_paper_s_names(command, algorithm):
    settings = f"-s Shower:steps=2 Process:initial=f1 Circuit:algorithm={algorithm}"
    assert all(name in command(f"circuit {settings} --draw -").out for name in ("U_e", "U_h", "U_p", "R†"))
    assert "first 3 of the 7" in command(f"circuit {settings} Shower:steps=7 --draw c.png").err
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")
