"""From measured bits to histories, for all shots at once.

Noise can give a pattern that no history has. Such shots are left out, never mended.
"""

from __future__ import annotations

import numpy as np

from qshower.circuits.record import DynamicCircuit
from qshower.circuits.static import StaticCircuit
from qshower.model.flavours import PHI, Initial
from qshower.model.histories import EMPTY, Histories

_SCALAR, _NOTHING = -1, -2


def decode(
    program: DynamicCircuit | StaticCircuit, initial: Initial, bits: np.ndarray, rng: np.random.Generator
) -> Histories:
    """The histories of the possible shots, in order. `bits` has a row a shot and a column a bit of the record."""
    if isinstance(program, StaticCircuit):
        history, slots, possible = _static(program, initial, bits)
    else:
        history, slots, possible = _dynamic(program, initial, bits, rng)
    return Histories.from_slots(history[possible], slots[possible])


def _dynamic(
    program: DynamicCircuit, initial: Initial, bits: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """The circuit leaves three fair draws to us: which scalar split, which member emitted, which is anti."""
    shots, n, steps = len(bits), len(initial), len(program.steps)
    given = np.array(initial)
    starters = np.count_nonzero(given != PHI)
    # Each slot holds a scalar, nothing, or a fermion, which is known by its order of creation.
    occupant = np.full((shots, n + steps), _NOTHING)
    occupant[:, :n] = np.where(given == PHI, _SCALAR, np.cumsum(given != PHI) - 1)
    sign = np.zeros((shots, n + steps), np.int8)
    sign[:, :n] = np.sign(given)
    fermions = np.full(shots, starters)
    history = np.zeros((shots, steps), np.int32)
    possible = np.ones(shots, bool)

    for m, answers in enumerate(program.steps):
        emitted, split, line, well_formed = answers.read(bits)
        fermion = line
        if program.lines_per_pair == 1:
            fermion = np.where(line < starters, line, 2 * line - starters + rng.integers(2, size=shots))
        scalars = np.cumsum(occupant == _SCALAR, axis=1)
        possible &= well_formed & (~emitted | (fermion < fermions))
        possible &= ~split | (scalars[:, -1] > 0)

        rows = np.flatnonzero(emitted & possible)
        history[rows, m] = np.argmax(occupant[rows] == fermion[rows, None], axis=1) + 1
        occupant[rows, n + m] = _SCALAR

        rows = np.flatnonzero(split & possible)
        slot = np.argmax(scalars[rows] > rng.integers(scalars[rows, -1])[:, None], axis=1)
        history[rows, m] = slot + 1
        occupant[rows, slot], occupant[rows, n + m] = fermions[rows], fermions[rows] + 1
        sign[rows, slot] = 2 * rng.integers(2, size=len(rows)) - 1
        sign[rows, n + m] = -sign[rows, slot]
        fermions[rows] += 2

    measured = bits[:, program.flavours].astype(np.int8)
    possible &= fermions <= measured.shape[1]
    if program.absent_reads_zero:
        possible &= ~(measured * (np.arange(measured.shape[1]) >= fermions[:, None])).any(axis=1)
    padded = np.pad(measured, ((0, 0), (0, 1)))
    flavour = sign * (1 + np.take_along_axis(padded, np.clip(occupant, 0, measured.shape[1]), axis=1))
    return history, np.where(occupant == _NOTHING, EMPTY, flavour), possible


def _static(program: StaticCircuit, initial: Initial, bits: np.ndarray) -> tuple[np.ndarray, ...]:
    n, shots = len(initial), np.arange(len(bits))
    history = np.column_stack([bits[:, group] @ (1 << np.arange(len(group))) for group in program.history])
    fermion, anti, flavour = np.moveaxis(bits[:, program.slots].astype(int), 2, 0)
    slots = np.where(fermion, (1 - 2 * anti) * (1 + flavour), np.where(flavour, PHI, EMPTY))
    # Replay the history, to see which slots it fills and with what.
    expected = np.full(slots.shape, EMPTY)
    expected[:, :n] = np.sign(initial)
    possible = (anti <= fermion).all(axis=1)
    for m, h in enumerate(history.T):
        possible &= h <= n + m
        slot = np.clip(h, 1, n + m) - 1
        emitter = expected[shots, slot]
        possible &= (h == 0) | (emitter != EMPTY)
        expected[h > 0, n + m] = PHI
        rows = np.flatnonzero((h > 0) & (emitter == PHI))
        expected[rows, n + m] = 1 - 2 * anti[rows, n + m]
        expected[rows, slot[rows]] = -expected[rows, n + m]
    return history, slots, possible & (np.where(slots == EMPTY, EMPTY, np.sign(slots)) == expected).all(axis=1)
