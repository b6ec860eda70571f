"""The dynamic circuit: Algorithm 2 of arXiv:2203.10018, with the gates that carry no flavour left out.

Each step asks one ancilla up to three kinds of question: does anything branch (U_e), is it a splitting, and
which line emitted (both U_h). This is the portable form, of flat `if`s that hold only gates. `nested` puts
the same questions in the way that suits Aer, and `rounds` groups them for a device.
"""

from __future__ import annotations

import math
from itertools import accumulate

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit, QuantumRegister, Qubit
from qiskit.circuit.library import CXGate, ZGate

from qshower.circuits.dynamic.counter import Counter
from qshower.circuits.dynamic.lines import Case, Lines
from qshower.circuits.dynamic.logic import Condition, FeedForward, all_of, any_of, negate
from qshower.circuits.dynamic.tallies import Tallies
from qshower.circuits.gates import MultiplexedRy, angle_for, ry, share
from qshower.circuits.record import Answers, DynamicCircuit
from qshower.model.couplings import Model
from qshower.model.flavours import Initial


def build_dynamic(
    model: Model, initial: Initial, *, store: bool = True, counter_from: int | None = None
) -> DynamicCircuit:
    """Build the circuit.

    Without `store`, every condition is spelled out over the measured bits. `counter_from` is the number of
    lines from which n_a is kept in a register; by default, that which takes the fewest gates.
    """
    lines = Lines(model, initial)
    return _Builder(lines, store, counter_from or _cheapest_threshold(lines)).build()


def record_width(lines: Lines) -> int:
    """The number of bits in this form's record, without building it."""
    width = sum(lines.members)
    for m in range(lines.model.steps):
        emitters = lines.emitters(m)
        splits = bool(lines.splitting_at(m))
        width += bool(emitters or splits) + splits + max(emitters - 1, 0)
    return width


def _cheapest_threshold(lines: Lines) -> int:
    never = len(lines.members) + 1
    return min([never, *range(1, min(never, 12))], key=lambda threshold: _costliest_path(lines, threshold))


def _costliest_path(lines: Lines, threshold: int) -> int:
    """The most two-qubit gates that a shot can take with this threshold for the counter, without building it."""
    counter = Counter(QuantumRegister(len(lines.members)), lines.members, threshold)
    # For k lines: the angles in a question about them, and the gates that put them all into the register.
    angles = [2 ** (n.bit_length() if k >= threshold else k) for k, n in enumerate(counter.fermions)]
    pushes = ([2 ** (len(gate.qubits) - 1) for gate in counter.push(k)] for k in range(len(angles)))
    counting = list(accumulate(map(sum, pushes)))
    spent = {lines.cases[0][0]: counting[lines.count(0)]}
    for m in range(lines.model.steps):
        reached: dict[Case, int] = {}
        for case, gates in spent.items():
            k = lines.count(case.pairs)
            gates += angles[k] - 1 + (2 * counting[k] if m and not lines.model.fixed_basis else 0)
            branched = gates + (angles[k] - 1) * lines.can_split(m, case)
            outcomes = {case: gates}
            if lines.can_emit(m, case):
                search = sum(2 * n - 1 for n in angles[1:k]) + 2 * (counting[k] - counting[1])
                outcomes[Case(case.scalars + 1, case.pairs)] = branched + search
            if lines.can_split(m, case):
                outcomes[Case(case.scalars - 1, case.pairs + 1)] = branched + counting[k + lines.per_pair] - counting[k]
            reached |= {after: max(total, reached.get(after, 0)) for after, total in outcomes.items()}
        spent = reached
    return max(gates + counting[lines.count(case.pairs)] for case, gates in spent.items())


class _Builder:
    def __init__(self, lines: Lines, store: bool, counter_from: int) -> None:
        self.lines, self.model = lines, lines.model
        self.qubits = QuantumRegister(len(lines.members), "line")
        self.counter = Counter(self.qubits, lines.members, counter_from)
        ancilla = QuantumRegister(1, "ask")
        self.ancilla = ancilla[0]
        self.circuit = QuantumCircuit(*(r for r in (ancilla, self.counter.register, self.qubits) if len(r)))
        self.logic = FeedForward(self.circuit, longest=0 if store else math.inf)
        self.tallies = Tallies(lines, self.logic)

    def build(self) -> DynamicCircuit:
        self.logic.when(True, self.lines.prepare_initial(self.qubits))
        steps = []
        for m in range(self.model.steps):
            if m == 0 or not self.model.fixed_basis:
                self.rotate_basis(m)
            answers = Answers()
            branched, answers.branched = self.determine_emission(m)
            split, answers.split = self.determine_splitting(m, branched)
            emitted = self.logic.remember("emitted", all_of(branched, negate(split)))
            answers.emitter = self.determine_emitter(m, emitted)
            self.update_particles(m, split)
            self.tallies.advance(m, negate(branched), emitted, split)
            steps.append(answers)
        flavours = self.measure_flavours()
        return DynamicCircuit(self.logic.finished(), steps, flavours, self.lines.per_pair)

    def rotate_basis(self, m: int) -> None:
        """R^(m) and U_count."""
        for pairs, condition in self.tallies.pairs_are.items():
            k = self.lines.count(pairs)
            gates = self.counter.uncount(k) if m else []
            for qubit in self.qubits[:k]:
                gates += ry(self.lines.turn(m), qubit, "R")
            self.logic.when(condition, gates + self.counter.count(0, k))

    def determine_emission(self, m: int) -> tuple[Condition, int | None]:
        """U_e: something branches with probability 1 - exp(-R)."""
        asked = False
        for case in self.lines.cases[m]:
            controls, rate = self.counter.rate(self.lines.count(case.pairs), self.model.fermion_rates[m])
            rate = rate + case.scalars * self.model.scalar_rates[m]
            asked |= self.pose(self.tallies.case_is(case), controls, -np.expm1(-rate), "U_e")
        return self.read_answer() if asked else (False, None)

    def determine_splitting(self, m: int, branched: Condition) -> tuple[Condition, int | None]:
        """U_h, first part: the branching is a scalar's with probability n_φ r_φ / R."""
        asked = False
        for case in self.lines.cases[m]:
            controls, rate = self.counter.rate(self.lines.count(case.pairs), self.model.fermion_rates[m])
            splitting = case.scalars * self.model.scalar_rates[m]
            condition = all_of(branched, self.tallies.case_is(case))
            asked |= self.pose(condition, controls, share(splitting, rate + splitting), "U_h φ")
        return self.read_answer() if asked else (False, None)

    def determine_emitter(self, m: int, emitted: Condition) -> dict[int, int]:
        """U_h, second part: from the newest line back, each takes its share of the rate that remains."""
        rates = self.model.fermion_rates[m]
        if not rates.any():
            return {}
        newest = {self.lines.count(pairs) - 1: condition for pairs, condition in self.tallies.pairs_are.items()}
        bits, reached = {}, {}
        passed_on: Condition = False
        for line in range(max(newest), -1, -1):
            here = any_of(passed_on, all_of(emitted, newest.get(line, False)))
            answer = reached[line] = self.logic.remember(("reached", line), here)
            if line > 0:
                controls, earlier = self.counter.rate(line, rates)
                own = self.lines.members[line] * rates[:, None]
                self.logic.when(reached[line], self.counter.pop(line + 1))
                self.pose(reached[line], [*controls, self.qubits[line]], share(own, own + earlier), "U_h f")
                answer, bits[line] = self.read_answer()
                passed_on = all_of(reached[line], negate(answer))
            if self.lines.opposite_signs(m):
                self.logic.when(answer, [CircuitInstruction(ZGate(), [self.qubits[line]])])
        for line in sorted(bits):
            self.logic.when(reached[line], self.counter.push(line + 1))
        return bits

    def update_particles(self, m: int, split: Condition) -> None:
        """U_p, and the new lines' U_count."""
        for pairs in self.lines.splitting_at(m):
            k = self.lines.count(pairs)
            gates = self.lines.prepare_pair(m, self.qubits[k:]) + self.counter.count(k, k + self.lines.per_pair)
            self.logic.when(all_of(split, self.tallies.pairs_are[pairs]), gates)

    def measure_flavours(self) -> list[int]:
        """R†, and the measurement of every fermion. A pair's second member is unfolded onto the ancilla."""
        pairs_are = self.tallies.pairs_are
        for pairs, condition in pairs_are.items():
            self.logic.when(condition, self.counter.uncount(self.lines.count(pairs)))
        back = 2 * self.model.angles[-1]
        bits = []
        for line, qubit in enumerate(self.qubits):
            exists = [c for pairs, c in pairs_are.items() if self.lines.count(pairs) > line]
            condition = True if line < len(self.lines.fermions) else any_of(*exists)
            if self.lines.members[line] == 1:
                self.logic.when(condition, ry(back, qubit, "R†"))
                bits.append(self.logic.measure(qubit)[1])
            else:
                unfold = CircuitInstruction(CXGate(), [qubit, self.ancilla])
                self.logic.when(condition, [unfold, *ry(back, qubit, "R†"), *ry(back, self.ancilla, "R†")])
                bits += [self.logic.measure(qubit)[1], self.read_answer()[1]]
        return bits

    def pose(self, condition: Condition, controls: list[Qubit], probability: np.ndarray, label: str) -> bool:
        """Turn the ancilla so that it reads 1 with this probability. Says whether it ever can."""
        if condition is False or not probability.any():
            return False
        gate = MultiplexedRy(angle_for(probability.ravel()), fresh=True, label=label)
        self.logic.when(condition, [CircuitInstruction(gate, [*controls, self.ancilla])])
        return True

    def read_answer(self) -> tuple[Condition, int]:
        """Hardware allows no measurement in a branch, so all shots measure; an unasked ancilla reads 0."""
        answer = self.logic.measure(self.ancilla)
        self.circuit.reset(self.ancilla)
        return answer
