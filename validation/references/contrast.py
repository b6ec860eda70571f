"""The contrast w = (Q - D) / (Q + D) of an outcome, between the quantum law Q and the dephased law D.

Both sum over the a/b flavours that the fermions had on the way: Q sums amplitudes, and D sums their squares. So each
kernel carries two rows, the first of amplitudes and the second of probabilities. Factors that are the same for every
term cancel in w, and are left out.
"""

from __future__ import annotations

import numpy as np

from qshower.runtime.jit import kernel, leaf
from validation.law import PHI, Intractable, Law
from validation.references.dephased import Eigenbasis, Outcomes, eigenbasis

#: While the basis turns, an outcome costs a state vector of its fermions.
MAX_TURNING_FERMIONS = 14


def contrast(law: Law, outcomes: Outcomes) -> np.ndarray:
    """w for each outcome, and 0 for one that neither law allows."""
    basis, initial = eigenbasis(law), np.array(law.initial, np.int8)
    both = np.zeros((len(outcomes.emitter), 2))
    if basis.turns:
        scalars = law.initial.count(PHI)
        fermions = len(initial) - scalars + 2 * min(len(basis.overlap), (len(basis.overlap) + scalars) // 2)
        if fermions > MAX_TURNING_FERMIONS:
            raise Intractable(f"the basis turns, and there can be more than {MAX_TURNING_FERMIONS} fermions")
        bases = np.array([np.eye(2), *basis.overlap, np.eye(2)])
        _by_state_vector(basis, bases[1:] @ bases[:-1].mT, initial, outcomes, np.zeros((2, 2**fermions)), both)
    else:
        elapsed = np.vstack([[0, 0], np.cumsum(basis.emission, axis=0)])
        _by_lines(basis, elapsed, initial, outcomes, both)
    quantum, dephased = both[:, 0] ** 2, both[:, 1]
    return np.divide(quantum - dephased, quantum + dephased, out=np.zeros(len(both)), where=quantum + dephased > 0)


@leaf
def _branching(rate: float) -> float:
    return np.sqrt(-np.expm1(-rate) / rate) if rate > 0 else 1.0


@leaf
def _scale(line: np.ndarray, a: float, b: float) -> None:
    """Multiply a line's two amplitudes, and keep them from underflowing."""
    a, b = line[0] * a, line[1] * b
    size = max(abs(a), abs(b), 1e-300)
    line[0], line[1] = a / size, b / size


@leaf
def _rate_until(basis: Eigenbasis, elapsed: np.ndarray, when: float, x: int) -> float:
    """The summed rate of a fermion of flavour x from the start."""
    place = when * len(basis.overlap) if basis.continuous else when
    m = min(int(place), len(basis.overlap) - 1)
    return elapsed[m, x] + (place - m) * basis.emission[m, x]


@kernel
def _by_lines(basis: Eigenbasis, elapsed: np.ndarray, initial: np.ndarray, found: Outcomes, both: np.ndarray) -> None:
    """With a fixed basis, an initial fermion or a pair (a line) is a or b throughout.

    Only the factors √((1 - e^-R) / R) join the lines, and they depend on the number of a-fermions alone. So the sum
    over flavours is carried from line to line as a vector over that number.
    """
    cells, starters, size = len(basis.overlap), len(initial), found.flavour.shape[1]
    line_of, own = np.empty(size, np.int64), np.empty((size, 2))
    quiet, rows = np.empty((size + 1, 2)), np.empty((2, size + 3))
    for event in range(len(both)):
        emitter, when = found.emitter[event], found.when[event]
        branchings = (emitter >= 0).sum()
        # quiet[i]: a fermion's summed rate over all that passes without a branching, from branching i - 1 to the end.
        for i in range(branchings, -1, -1):
            for x in range(2):
                start = _rate_until(basis, elapsed, when[i - 1] + (not basis.continuous), x) if i else 0.0
                end = _rate_until(basis, elapsed, when[i], x) if i < branchings else elapsed[-1, x]
                quiet[i, x] = end - start + (quiet[i + 1, x] if i < branchings else 0.0)

        # Each line's own factors. A line is known by the place of its newest member.
        for j in range(starters + branchings):
            line_of[j], members, i = -1, 0, j - starters
            if i < 0 and initial[j] != PHI:
                members = 1
                own[j, 0], own[j, 1] = basis.overlap[0, :, abs(initial[j]) - 1]
            elif i >= 0:
                g = basis.coupling[min(int(when[i] * cells if basis.continuous else when[i]), cells - 1)]
                if line_of[emitter[i]] >= 0:
                    _scale(own[line_of[emitter[i]]], g[0], g[1])
                else:
                    members, line_of[emitter[i]] = 2, j
                    own[j, 0], own[j, 1] = g[0], g[1]
            if members:
                line_of[j] = j
                excess = members * (quiet[max(i + 1, 0), 0] - quiet[max(i + 1, 0), 1]) / 2
                _scale(own[j], np.exp(min(-excess, 0.0)), np.exp(min(excess, 0.0)))
        for j in range(starters + branchings):
            if line_of[j] >= 0:
                measured = int(abs(found.flavour[event, j]) == 2)
                _scale(own[line_of[j]], basis.overlap[0, 0, measured], basis.overlap[0, 1, measured])

        rows[:, 0], fermions, scalars = 1.0, 0, 0
        for j in range(starters + branchings):
            if j >= starters and not basis.continuous:
                m, norm = int(when[j - starters]), 1e-300
                of_scalars = scalars * (basis.splitting[m, 0] + basis.splitting[m, 1])
                for k in range(fermions + 1):
                    factor = _branching(of_scalars + k * basis.emission[m, 0] + (fermions - k) * basis.emission[m, 1])
                    rows[0, k] *= factor
                    rows[1, k] *= factor**2
                    norm += rows[1, k]
                for k in range(fermions + 1):
                    rows[0, k] /= np.sqrt(norm)
                    rows[1, k] /= norm
            if line_of[j] != j:
                scalars += 1
            elif basis.continuous:
                rows[0, 0] *= (own[j, 0] + own[j, 1]) / max(np.hypot(own[j, 0], own[j, 1]), 1e-300)
                rows[1, 0] *= own[j, 0] != 0 or own[j, 1] != 0
            else:
                members = 1 if j < starters else 2
                scalars -= members - 1
                rows[:, fermions + 1 : fermions + members + 1] = 0.0
                fermions += members
                for row in range(2):
                    a, b = own[j, 0] ** (row + 1), own[j, 1] ** (row + 1)
                    for k in range(fermions, -1, -1):
                        rows[row, k] = b * rows[row, k] + (a * rows[row, k - members] if k >= members else 0.0)
        both[event, 0], both[event, 1] = rows[0, : fermions + 1].sum(), rows[1, : fermions + 1].sum()


@leaf
def _apply(rows: np.ndarray, fermions: int, bit: int, matrix: np.ndarray) -> None:
    """Act on one fermion with a matrix, and on the probabilities with its squared entries."""
    for low in range(1 << fermions):
        if not low >> bit & 1:
            high = low | 1 << bit
            for row in range(2):
                a, b, power = rows[row, low], rows[row, high], row + 1
                rows[row, low] = matrix[0, 0] ** power * a + matrix[0, 1] ** power * b
                rows[row, high] = matrix[1, 0] ** power * a + matrix[1, 1] ** power * b


@kernel
def _by_state_vector(
    basis: Eigenbasis, turn: np.ndarray, initial: np.ndarray, found: Outcomes, rows: np.ndarray, both: np.ndarray
) -> None:
    """Each fermion is a bit of the index: 0 for a in the step's basis, and 1 for b.

    `turn[m]` leads into the basis of step m, and the last one back to f1 and f2.
    """
    steps, starters = len(basis.overlap), len(initial)
    vertex = np.zeros((2, 2))
    bit_of, factor = np.empty(found.flavour.shape[1], np.int64), np.empty(MAX_TURNING_FERMIONS + 1)
    count_b = np.zeros(rows.shape[1], np.int64)
    for index in range(1, len(count_b)):
        count_b[index] = count_b[index >> 1] + (index & 1)
    for event in range(len(both)):
        fermions = index = i = 0
        for j in range(starters):
            bit_of[j] = -1 if initial[j] == PHI else fermions
            index |= int(abs(initial[j]) == 2) << fermions
            fermions += initial[j] != PHI
        rows[:, : 1 << fermions] = 0.0
        rows[:, index] = 1.0
        for m in range(steps + 1):
            for bit in range(fermions):
                _apply(rows, fermions, bit, turn[m])
            if m == steps:
                break
            branched = i < found.emitter.shape[1] and found.emitter[event, i] >= 0 and found.when[event, i] == m
            of_scalars = (starters + i - fermions) * (basis.splitting[m, 0] + basis.splitting[m, 1])
            for k in range(fermions + 1):
                rate = (fermions - k) * basis.emission[m, 0] + k * basis.emission[m, 1]
                factor[k] = _branching(rate + of_scalars) if branched else np.exp(-rate / 2)
            for index in range(1 << fermions):
                rows[0, index] *= factor[count_b[index]]
                rows[1, index] *= factor[count_b[index]] ** 2
            if not branched:
                continue
            emitter, g = found.emitter[event, i], basis.coupling[m]
            if bit_of[emitter] >= 0:
                vertex[0, 0], vertex[1, 1], bit_of[starters + i] = g[0], g[1], -1
                _apply(rows, fermions, bit_of[emitter], vertex)
            else:
                bit_of[emitter], bit_of[starters + i], old = fermions, fermions + 1, 1 << fermions
                rows[:, old : 3 * old] = 0.0
                for row, index in np.ndindex(2, old):
                    rows[row, 3 * old + index] = rows[row, index] * g[1] ** (row + 1)
                    rows[row, index] *= g[0] ** (row + 1)
                fermions += 2
            i += 1
        index = 0
        for j in range(starters + i):
            if bit_of[j] >= 0:
                index |= int(abs(found.flavour[event, j]) == 2) << bit_of[j]
        both[event, 0], both[event, 1] = rows[0, index], rows[1, index]
