"""The dynamic circuit: Algorithm 2 of arXiv:2203.10018, with the gates that carry no flavour left out.

A *line* is a qubit that holds a flavour, |0⟩ for a (or 1) and |1⟩ for b (or 2). While the basis is fixed it
is an initial fermion or a whole pair; when the basis turns, every fermion is a line. Each step asks one
ancilla up to three kinds of question: does anything branch (U_e), is it a splitting, and which line emitted
(both U_h). The gates that pose them depend on the past only through the numbers of scalars and of pairs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from qiskit.circuit import CircuitInstruction, ClassicalRegister, Clbit, QuantumCircuit, QuantumRegister, Qubit
from qiskit.circuit.classical import expr
from qiskit.circuit.library import CXGate, RYGate, ZGate

from qshower.circuits.counter import Counter
from qshower.circuits.gates import MultiplexedRy, angle_for, share
from qshower.circuits.logic import Condition, FeedForward, all_of, any_of, negate
from qshower.model.couplings import Model
from qshower.model.flavours import F2, PHI, Initial


@dataclass
class Answers:
    """Which classical bit holds each answer of a step. A question that is never put has none."""

    branched: int | None = None
    split: int | None = None
    #: For each line but the first, which is the emitter if no other is.
    emitter: dict[int, int] = field(default_factory=dict)


@dataclass
class DynamicCircuit:
    """A circuit, with the meaning of its classical bits."""

    circuit: QuantumCircuit
    steps: list[Answers]
    #: The bit with each fermion's final flavour: the initial fermions, then two for each pair.
    flavours: list[int]
    lines_per_pair: int


def build_dynamic(
    model: Model, initial: Initial, *, store: bool = True, counter_from: int | None = None
) -> DynamicCircuit:
    """Build the circuit.

    `store=False` gives the form for IBM's devices (see `FeedForward`). `counter_from` is the number of lines
    from which n_a is kept in a register; by default, from where that is cheaper.
    """
    return _Builder(model, initial, store, counter_from).build()


def most_pairs(steps: int, initial: Initial) -> int:
    """Each splitting takes a step, and so does emitting a scalar that was not there at first."""
    scalars = initial.count(PHI)
    return min(steps, (steps + scalars) // 2)


def _ry(angle: float, qubit: Qubit, label: str) -> list[CircuitInstruction]:
    return [CircuitInstruction(RYGate(float(angle), label=label), [qubit])] if angle else []


class _Builder:
    def __init__(self, model: Model, initial: Initial, store: bool, counter_from: int | None) -> None:
        self.model = model
        self.fermions = [abs(flavour) for flavour in initial if flavour != PHI]
        self.lines_per_pair = 1 if model.fixed_basis else 2
        pairs = most_pairs(model.steps, initial)
        members = [1] * len(self.fermions) + ([2] * pairs if model.fixed_basis else [1, 1] * pairs)
        self.lines = QuantumRegister(len(members), "line")
        self.counter = Counter(self.lines, members, counter_from)
        ancilla = QuantumRegister(1, "ask")
        self.ancilla = ancilla[0]
        self.circuit = QuantumCircuit(*(r for r in (ancilla, self.counter.register, self.lines) if len(r)))
        self.logic = FeedForward(self.circuit, store=store)
        self.measured: list[Clbit] = []
        #: The (scalars, pairs) that a shot can have reached, and the conditions for each count.
        self.cases = [(initial.count(PHI), 0)]
        self.scalars_are: dict[int, Condition] = {initial.count(PHI): True}
        self.pairs_are: dict[int, Condition] = {0: True}

    def build(self) -> DynamicCircuit:
        for line, flavour in zip(self.lines, self.fermions, strict=False):
            if flavour == F2:
                self.circuit.x(line)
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
            self.update_tallies(m, negate(branched), emitted, split)
            steps.append(answers)
        flavours = self.measure_flavours()
        self.circuit.add_register(ClassicalRegister(name="record", bits=self.measured))
        if self.logic.tallies:
            self.circuit.add_register(ClassicalRegister(name="tally", bits=list(self.logic.tallies.values())))
        return DynamicCircuit(self.circuit, steps, flavours, self.lines_per_pair)

    def rotate_basis(self, m: int) -> None:
        """R^(m), from the last step's basis straight into this one's, and U_count."""
        turn = self.model.angles[m] - (self.model.angles[m - 1] if m else 0.0)
        for pairs, condition in self.pairs_are.items():
            k = self.line_count(pairs)
            gates = self.uncount(k) if m else []
            for line in self.lines[:k]:
                gates += _ry(-2 * turn, line, "R")
            self.logic.when(condition, gates + self.count(0, k))

    def determine_emission(self, m: int) -> tuple[Condition, int | None]:
        """U_e: something branches with probability 1 - exp(-R)."""
        asked = False
        for scalars, pairs in self.cases:
            controls, rate = self.fermion_rate(m, self.line_count(pairs))
            rate = rate + scalars * self.model.scalar_rates[m]
            asked |= self.pose(self.case(scalars, pairs), controls, -np.expm1(-rate), "U_e")
        return self.read_answer() if asked else (False, None)

    def determine_splitting(self, m: int, branched: Condition) -> tuple[Condition, int | None]:
        """U_h, first part: the branching is a scalar's with probability n_φ r_φ / R."""
        asked = False
        for scalars, pairs in self.cases:
            controls, rate = self.fermion_rate(m, self.line_count(pairs))
            splitting = scalars * self.model.scalar_rates[m]
            condition = all_of(branched, self.case(scalars, pairs))
            asked |= self.pose(condition, controls, share(splitting, rate + splitting), "U_h φ")
        return self.read_answer() if asked else (False, None)

    def determine_emitter(self, m: int, emitted: Condition) -> dict[int, int]:
        """U_h, second part: from the newest line back, each takes its share of the rate that remains."""
        if not self.model.fermion_rates[m].any():
            return {}
        newest = {self.line_count(pairs) - 1: condition for pairs, condition in self.pairs_are.items()}
        g_a, g_b = self.model.eigenvalues[m]
        bits, reached = {}, {}
        passed_on: Condition = False
        for line in range(max(newest), -1, -1):
            here = any_of(passed_on, all_of(emitted, newest.get(line, False)))
            answer = reached[line] = self.logic.remember(("reached", line), here)
            if line > 0:
                controls, earlier = self.fermion_rate(m, line)
                own = self.counter.members[line] * self.model.fermion_rates[m][:, None]
                self.logic.when(reached[line], self.counter.pop(line + 1))
                self.pose(reached[line], [*controls, self.lines[line]], share(own, own + earlier), "U_h f")
                answer, bits[line] = self.read_answer()
                passed_on = all_of(reached[line], negate(answer))
            if g_a * g_b < 0:
                # The amplitude of an emission is g_x, not |g_x|.
                self.logic.when(answer, [CircuitInstruction(ZGate(), [self.lines[line]])])
        for line in sorted(bits):
            self.logic.when(reached[line], self.counter.push(line + 1))
        return bits

    def update_particles(self, m: int, split: Condition) -> None:
        """U_p: a splitting makes a pair in the state g_a|aa⟩ + g_b|bb⟩."""
        g_a, g_b = self.model.eigenvalues[m]
        for pairs in sorted({pairs for scalars, pairs in self.cases if scalars}) if split is not False else []:
            k = self.line_count(pairs)
            gates = _ry(2 * math.atan2(g_b, g_a), self.lines[k], "U_p")
            if self.lines_per_pair == 2:
                gates.append(CircuitInstruction(CXGate(), self.lines[k : k + 2]))
            gates += self.count(k, k + self.lines_per_pair)
            self.logic.when(all_of(split, self.pairs_are[pairs]), gates)

    def update_tallies(self, m: int, quiet: Condition, emitted: Condition, split: Condition) -> None:
        cases = set(self.cases)
        if self.model.fermion_rates[m].any():
            cases |= {(scalars + 1, pairs) for scalars, pairs in self.cases if self.line_count(pairs)}
        if split is not False:
            cases |= {(scalars - 1, pairs + 1) for scalars, pairs in self.cases if scalars}
        self.cases = sorted(cases)

        def advance(name: str, old: dict[int, Condition], counts: set[int], moves: dict) -> dict:
            if len(counts) == 1:
                return dict.fromkeys(counts, True)
            # Old and new values live in alternate bits, so that none is overwritten before it is read.
            return {
                n: self.logic.remember(
                    (name, n, m % 2), any_of(*(all_of(old.get(n - d, False), c) for d, c in moves.items()))
                )
                for n in sorted(counts)
            }

        if m < self.model.steps - 1:
            counts = {scalars for scalars, _ in cases}
            self.scalars_are = advance("scalars", self.scalars_are, counts, {0: quiet, 1: emitted, -1: split})
        counts = {pairs for _, pairs in cases}
        self.pairs_are = advance("pairs", self.pairs_are, counts, {0: negate(split), 1: split})

    def measure_flavours(self) -> list[int]:
        """R†, and the measurement of every fermion. A pair's second member is unfolded onto the ancilla."""
        for pairs, condition in self.pairs_are.items():
            self.logic.when(condition, self.uncount(self.line_count(pairs)))
        back = 2 * self.model.angles[-1]
        bits = []
        for index, line in enumerate(self.lines[: self.line_count(max(self.pairs_are))]):
            exists = [c for pairs, c in self.pairs_are.items() if self.line_count(pairs) > index]
            condition = True if index < len(self.fermions) else any_of(*exists)
            if self.counter.members[index] == 1:
                self.logic.when(condition, _ry(back, line, "R†"))
                bits.append(self.measure(line))
            else:
                unfold = CircuitInstruction(CXGate(), [line, self.ancilla])
                self.logic.when(condition, [unfold, *_ry(back, line, "R†"), *_ry(back, self.ancilla, "R†")])
                bits += [self.measure(line), self.measure(self.ancilla)]
                self.circuit.reset(self.ancilla)
        return bits

    def line_count(self, pairs: int) -> int:
        return len(self.fermions) + self.lines_per_pair * pairs

    def case(self, scalars: int, pairs: int) -> Condition:
        return all_of(self.scalars_are[scalars], self.pairs_are[pairs])

    def count(self, start: int, stop: int) -> list[CircuitInstruction]:
        return [gate for k in range(start + 1, stop + 1) for gate in self.counter.push(k)]

    def uncount(self, stop: int) -> list[CircuitInstruction]:
        return [gate for k in range(stop, 0, -1) for gate in self.counter.pop(k)]

    def fermion_rate(self, m: int, k: int) -> tuple[list[Qubit], np.ndarray]:
        """The controls that tell the summed rate of the first k lines, and that rate for each basis state."""
        controls, n_a = self.counter.view(k)
        r_a, r_b = self.model.fermion_rates[m]
        return controls, n_a * r_a + (self.counter.fermions[k] - n_a) * r_b

    def pose(self, condition: Condition, controls: list[Qubit], probability: np.ndarray, label: str) -> bool:
        """Turn the ancilla so that it reads 1 with this probability. Says whether it ever can."""
        if condition is False or not probability.any():
            return False
        gate = MultiplexedRy(angle_for(probability.ravel()), fresh=True, label=label)
        self.logic.when(condition, [CircuitInstruction(gate, [*controls, self.ancilla])])
        return True

    def read_answer(self) -> tuple[Condition, int]:
        """Hardware allows no measurement in a branch, so all shots measure; an unasked ancilla reads 0."""
        index = self.measure(self.ancilla)
        self.circuit.reset(self.ancilla)
        return expr.lift(self.measured[-1]), index

    def measure(self, qubit: Qubit) -> int:
        self.measured.append(Clbit())
        self.circuit.add_bits(self.measured[-1:])
        self.circuit.measure(qubit, self.measured[-1])
        return self.circuit.num_clbits - 1
