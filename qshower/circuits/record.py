"""A dynamic circuit, with what each bit of its register `record` means."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit


class Branching(NamedTuple):
    """What one step did, in each shot."""

    emitted: np.ndarray
    split: np.ndarray
    #: The line that emitted, from 0.
    line: np.ndarray
    #: False where the bits contradict each other.
    possible: np.ndarray


def _column(bits: np.ndarray, index: int | None) -> np.ndarray:
    return np.zeros(len(bits), bool) if index is None else bits[:, index].astype(bool)


@dataclass
class Answers:
    """The bits of a step that asks one question at a time. A question that is never put has none."""

    branched: int | None = None
    split: int | None = None
    #: For each line but the first, which is the emitter if no other is.
    emitter: dict[int, int] = field(default_factory=dict)

    def read(self, bits: np.ndarray) -> Branching:
        branched, split = _column(bits, self.branched), _column(bits, self.split)
        emitted = branched & ~split
        claims = bits[:, list(self.emitter.values())].astype(int)
        possible = (claims.sum(axis=1) <= emitted) & (branched | ~split)
        return Branching(emitted, split, claims @ np.array(list(self.emitter), int), possible)

    def meanings(self) -> Iterator[tuple[int | None, str]]:
        yield self.branched, "1 if anything branched"
        yield self.split, "1 if the branching was a scalar's splitting"
        yield from ((bit, f"1 if line {line} emitted (line 0 if no other did)") for line, bit in self.emitter.items())


@dataclass
class RoundAnswers:
    """The bits of a step that asks two questions at once, as on a device."""

    emitted: int | None = None
    #: The emitter's line in binary, lowest first. If nothing emitted, the first says whether a scalar split.
    digits: list[int] = field(default_factory=list)

    def read(self, bits: np.ndarray) -> Branching:
        emitted = _column(bits, self.emitted)
        number = bits[:, self.digits].astype(int) @ (1 << np.arange(len(self.digits)))
        return Branching(emitted, ~emitted & (number == 1), number * emitted, emitted | (number <= 1))

    def meanings(self) -> Iterator[tuple[int | None, str]]:
        yield self.emitted, "1 if a fermion emitted"
        for place, bit in enumerate(self.digits):
            otherwise = "; if none emitted, 1 if a scalar split" if place == 0 else ""
            yield bit, f"binary digit {place} of the line that emitted{otherwise}"


@dataclass
class DynamicCircuit:
    """A circuit, with the meaning of its classical bits, which are counted within the register `record`."""

    circuit: QuantumCircuit
    steps: Sequence[Answers | RoundAnswers]
    #: The bit with each fermion's final flavour: the initial fermions, then two for each pair.
    flavours: list[int]
    lines_per_pair: int
    #: Whether a fermion that was never made reads 0. If not, its bit means nothing.
    absent_reads_zero: bool = True

    def meanings(self) -> dict[int, str]:
        meanings = {
            bit: f"step {m}: {meaning}"
            for m, answers in enumerate(self.steps)
            for bit, meaning in answers.meanings()
            if bit is not None
        }
        return meanings | {
            bit: f"final flavour of fermion {fermion} in order of creation, if it exists: 0 for f1, 1 for f2"
            for fermion, bit in enumerate(self.flavours)
        }


def record_of(circuit: QuantumCircuit) -> list[int]:
    """Where the bits of the register `record` stand among the circuit's."""
    return [circuit.find_bit(bit).index for register in circuit.cregs if register.name == "record" for bit in register]
