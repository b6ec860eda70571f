import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import qiskit_ibm_runtime
from commands import argv
from hard_files import IDS, write_lhe
from ibm_service import TOKEN, Service
from outcomes import P_MIN, from_root, same_events
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit_ibm_runtime.fake_provider import FakeKingston, FakeManilaV2

import hepmc_io
import qshower
from qshower.engines.ibm.rules import violations
from validation import Law, goodness_of_fit, predict, validate

RUN = "run --engine ibm -n 900 -s Shower:steps=2 Process:initial=f1 IBM:shotsPerJob=400 -o a.root"
#: The largest N from one f1 that docs/ibm.md says passes the check.
LARGEST = 8


@pytest.fixture
def service(monkeypatch):
    service = Service()
    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", lambda: service)
    return service


@pytest.fixture(scope="module")
def target():
    return FakeKingston().target


def everything_written():
    return b"".join(path.read_bytes() for path in Path().rglob("*") if path.is_file())


def test_a_run_is_split_into_jobs_and_follows_the_law(command, service):
    done = command(f"{RUN} a.hepmc3 -n 5000 --seed 1 -s IBM:shotsPerJob=2000 Shower:steps=3")
    run = hepmc_io.read_runs("a.root")[0]
    assert (run.device, run.job_ids, run.impossible_shots) == ("ibm_kingston", ["job0", "job1", "job2"], 0)
    assert hepmc_io.read_runs("a.hepmc3")[0] == run
    assert run.shots == sum(job["program"].shots for job in service.submitted.values()) < 5200
    assert "measure_2" in service.submitted["job0"]["program"].items[0].circuit.count_ops()
    assert goodness_of_fit(from_root("a.root", 3), predict(Law.of(steps=3, initial="f1"), "joint")).p_value > P_MIN
    assert TOKEN.encode() not in everything_written() + done.err.encode()
    assert len(list(Path("a.root.ibm").glob("*/*.npz"))) == 3


def test_the_same_command_again_submits_nothing(command, service):
    command(f"{RUN} --seed 1")
    first = hepmc_io.read("a.root")
    service.trouble = dict.fromkeys(range(9), ConnectionError())
    command(f"{RUN} --seed 1 --force")
    assert len(service.submitted) == 3 and same_events(first, hepmc_io.read("a.root"))


@pytest.mark.parametrize("seed", ["", "--seed 1"])
@pytest.mark.parametrize(
    ("trouble", "status", "jobs"),
    [
        ("fail", 1, 4),
        ("refuse", 1, 3),
        ("lose reply", 1, 3),
        (ConnectionError("lost"), 1, 3),
        (KeyboardInterrupt(), 130, 3),
    ],
    ids=repr,
)
def test_a_restart_submits_only_what_is_missing(command, service, trouble, status, jobs, seed):
    service.trouble[1] = trouble
    done = command.attempt(f"{RUN} {seed}")
    assert done.status == status and not Path("a.root").exists()
    assert status == 130 or "the same command" in done.err
    assert TOKEN not in done.err
    if trouble != "fail":
        service.trouble.clear()
    command(f"{RUN} {seed}")
    run = hepmc_io.read_runs("a.root")[0]
    assert len(service.submitted) == jobs and run.event_count == 900
    assert set(run.job_ids) == set(service.submitted) - ({"job1"} if trouble == "fail" else set())


def test_job_ids_are_on_disk_before_the_wait(command, service, monkeypatch):
    status = service.job_get

    def checked(job_id):
        stored = {json.loads(path.read_text()).get("jobId") for path in Path("a.root.ibm").glob("*/*.json")}
        seen.append(stored >= {"job0", "job1", "job2"})
        return status(job_id)

    seen = []
    monkeypatch.setattr(service, "job_get", checked)
    command(RUN)
    assert seen and all(seen)


def test_impossible_shots_are_counted_and_replaced(command, service):
    service.noise = 0.03
    done = command(f"{RUN} --seed 1")
    run = hepmc_io.read_runs("a.root")[0]
    assert run.event_count == 900 <= run.shots - run.impossible_shots and run.impossible_shots > 50
    assert f"{run.impossible_shots} ({run.impossible_shots / run.shots:.2%})" in done.err
    assert from_root("a.root", 2).sums.keys() <= predict(Law.of(steps=2, initial="f1"), "joint").keys()


def test_no_more_is_bought_from_a_device_that_gives_only_noise(command, service):
    service.noise = 0.5
    done = command.attempt(f"{RUN} -s Shower:steps=5")
    assert done.status == 1 and "impossible" in done.err and len(service.submitted) == 3


def test_hard_events_on_a_device(command, service):
    command(f"run --engine ibm -i {write_lhe()} -s {IDS} Shower:steps=1 -o a.root")
    assert len(service.submitted) == 3 and hepmc_io.read("a.root").event.tolist() == list(range(1, 41))


def test_a_dry_run_submits_and_writes_nothing(command, service):
    out = command(f"{RUN} --dry-run").out
    assert all(
        re.search(p, out)
        for p in ("device: ibm_kingston", "jobs: 3", r"shots: 9\d\d", "gates: ", "depth: ", r"QPU time: \d")
    )
    assert not service.submitted and not os.listdir()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (f"Shower:steps={LARGEST + 1}", "cannot run the circuit"),
        ("IBM:backend=ibm_nowhere", "no device ibm_nowhere"),
        ("IBM:backend=fake_nowhere", "no device fake_nowhere"),
        ("IBM:backend=fake_manila Shower:steps=6 Process:initial=f1,f1,f2", "fake_manila"),
        (f"IBM:backend={TOKEN}", "not that"),
        ("Shower:steps=2 -j 2", "no local workers"),
    ],
)
def test_refusals_come_before_any_submission(command, service, settings, cause):
    assert cause in command.refusal(f"{RUN} -s {settings}")
    assert not service.submitted


def test_the_largest_circuit_that_passes(command):
    assert "jobs: 3" in command(f"{RUN} -s IBM:backend=fake_kingston Shower:steps={LARGEST} --dry-run").out


def test_a_missing_account(tmp_path):
    done = subprocess.run(argv(RUN), env=os.environ | {"HOME": str(tmp_path)}, capture_output=True, text=True)
    assert done.returncode == 2 and "save_account" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("module", "line"), [("qiskit_ibm_runtime", RUN), ("distributed", "run --scheduler localhost:1")]
)
def test_a_missing_extra(command, monkeypatch, module, line):
    monkeypatch.setitem(sys.modules, module, None)
    assert "pip install '.[" in command.refusal(line)


@pytest.mark.parametrize(
    ("steps", "observable", "measure", "low", "high"),
    [
        (2, "joint", "fidelity", 0.99, 1),
        (3, "joint", "fidelity", 0.98, 1),
        (5, "emissions", "total_variation", 0, 0.03),
    ],
)
def test_fake_kingston(steps, observable, measure, low, high):
    run = qshower.Generator(
        engine="ibm", backend="fake_kingston", steps=steps, initial="f1", events=10_000, seed=1
    ).write("a.root")
    verdict = validate("a.root", "report" if steps == 2 else None)
    found = verdict.samples[0]["distances"][observable][measure]
    assert verdict.passed and low <= found["value"] <= high and 0 < found["error"] < 0.01
    assert run.device == "fake_kingston" and 0 < run.impossible_shots < 0.05 * run.shots
    assert steps != 2 or "Distance from the ideal law" in Path("report/report.html").read_text()


def test_the_static_circuit_on_a_fake_device():
    case = {"engine": "ibm", "backend": "fake_kingston", "algorithm": "static", "steps": 1, "initial": "f1"}
    qshower.Generator(events=300, seed=1, **case).write("a.root")
    assert validate("a.root").samples[0]["distances"]["joint"]["fidelity"]["value"] > 0.8


def legal(bits=1):
    circuit = QuantumCircuit(60, bits)
    circuit.cz(0, 1)
    circuit.measure(0, 0)
    with circuit.if_test((circuit.clbits[0], 1)):
        circuit.x(1)
    return circuit


def inside(action):
    def change(circuit):
        with circuit.if_test((circuit.clbits[0], 1)):
            action(circuit)

    return change


def conditional(condition):
    def change(circuit):
        with circuit.if_test(condition(circuit)):
            circuit.x(0)

    return change


def loop(circuit):
    with circuit.while_loop((circuit.clbits[0], 1)):
        circuit.x(0)


def counted_loop(circuit):
    with circuit.for_loop(range(2)):
        circuit.x(0)


def switch(circuit):
    with circuit.switch(circuit.clbits[0]) as case, case(0):
        circuit.x(0)


def broadcasts(times, width):
    def change(circuit):
        condition = expr.lift(circuit.clbits[0])
        for bit in circuit.clbits[1:width]:
            condition = expr.logic_and(condition, bit)
        for _ in range(times):
            circuit.measure(0, 0)
            conditional(lambda _: condition)(circuit)

    return change


@pytest.mark.parametrize(
    ("change", "bits", "cause"),
    [
        (inside(inside(lambda c: c.x(0))), 1, "nested"),
        (inside(lambda c: c.measure(1, 0)), 1, "measure inside"),
        (inside(lambda c: c.reset(1)), 1, "reset inside"),
        (inside(lambda c: c.cz(5, 40)), 1, r"no cz on qubits \[(5, 40|40, 5)\]"),
        (lambda c: c.cz(0, 40), 1, "no cz on qubits"),
        (lambda c: c.h(0), 1, "no instruction h"),
        (lambda c: c.store(c.clbits[0], True), 1, "no instruction store"),
        (loop, 1, "while_loop"),
        (counted_loop, 1, "for_loop"),
        (switch, 1, "switch_case"),
        (conditional(lambda c: expr.equal(expr.add(c.cregs[0], 1), 2)), 4, "arithmetic"),
        (conditional(lambda c: (c.cregs[0], 1)), 33, "operand of 33 bits"),
        (broadcasts(2500, 1), 1, "broadcasts"),
        (broadcasts(310, 60), 60, "broadcasts"),
    ],
)
def test_each_rule_is_checked(target, change, bits, cause):
    circuit = legal(bits)
    assert violations(circuit, target, 1000) == []
    change(circuit)
    (found,) = violations(circuit, target, 1000)
    assert re.search(cause, found)


def test_the_limits_themselves_are_allowed(target):
    for change, bits in (
        (broadcasts(2390, 1), 1),
        (broadcasts(295, 60), 60),
        (conditional(lambda c: (c.cregs[0], 1)), 32),
    ):
        change(circuit := legal(bits))
        assert violations(circuit, target, 10_000_000) == []
    assert "10000001 shots" in violations(legal(), target, 10_000_001)[0]
    assert "limit of 100" in violations(legal(), target, 101, 100)[0]
    assert "60 qubits" in violations(legal(), FakeManilaV2().target, 1)[0]
