"""The contrast w = (Q - D) / (Q + D) of an outcome, between the quantum law Q and the dephased law D.

Both sum over the a/b flavours that the fermions had on the way: Q sums amplitudes, and D sums their squares. So each
kernel carries two rows, the first of amplitudes and the second of probabilities. Factors that are the same for every
term cancel in w, and are left out.
"""

from __future__ import annotations

import numpy as np

from qshower.runtime.jit import allocating_kernel, leaf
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


@allocating_kernel
def _by_lines(basis: Eigenbasis, elapsed: np.ndarray, initial: np.ndarray, found: Outcomes, both: np.ndarray) -> None:
    """With a fixed basis, an initial fermion or a pair (a line) is a or b throughout.

    Only the factors √((1 - e^-R) / R) join the lines, and they depend on the number of a-fermions alone. So the sum
    over flavours is carried from line to line as a vector over that number. The continuum has no such factors.
    """
    size = found.flavour.shape[1]
    line_of, own = np.empty(size, np.int64), np.empty((size, 2))
    quiet, rows = np.empty((size + 1, 2)), np.empty((2, size + 3))
    for event in range(len(both)):
        branchings = (found.emitter[event] >= 0).sum()
        when, n = found.when[event, :branchings], len(initial) + branchings
        _quiet_rates(basis, elapsed, when, quiet)
        _own_factors(basis, initial, found.emitter[event], when, quiet, line_of, own)
        for j in range(n):
            if line_of[j] >= 0:
                measured = int(abs(found.flavour[event, j]) == 2)
                _scale(own[line_of[j]], basis.overlap[0, 0, measured], basis.overlap[0, 1, measured])
        if basis.continuous:
            _multiply_lines(line_of[:n], own, both[event])
        else:
            _join_lines(basis, when, line_of[:n], own, rows, both[event])


@leaf
def _quiet_rates(basis: Eigenbasis, elapsed: np.ndarray, when: np.ndarray, quiet: np.ndarray) -> None:
    """quiet[i, x] is a fermion's summed rate over all that passes without a branching, once i have taken place."""
    for i in range(len(when), -1, -1):
        for x in range(2):
            start = _rate_until(basis, elapsed, when[i - 1] + (not basis.continuous), x) if i else 0.0
            end = _rate_until(basis, elapsed, when[i], x) + quiet[i + 1, x] if i < len(when) else elapsed[-1, x]
            quiet[i, x] = end - start


@leaf
def _own_factors(
    basis: Eigenbasis,
    initial: np.ndarray,
    emitter: np.ndarray,
    when: np.ndarray,
    quiet: np.ndarray,
    line_of: np.ndarray,
    own: np.ndarray,
) -> None:
    """Each line's overlap, couplings and Sudakov factors. A line is known by its newest member, and a φ has none."""
    cells = len(basis.overlap)
    for j in range(len(initial) + len(when)):
        line_of[j], members, i = -1, 0, j - len(initial)
        if i < 0 and initial[j] != PHI:
            members, flavour = 1, abs(initial[j]) - 1
            own[j, 0], own[j, 1] = basis.overlap[0, 0, flavour], basis.overlap[0, 1, flavour]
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


@leaf
def _multiply_lines(line_of: np.ndarray, own: np.ndarray, both: np.ndarray) -> None:
    both[0] = both[1] = 1.0
    for j in range(len(line_of)):
        if line_of[j] == j:
            size = np.sqrt(own[j, 0] ** 2 + own[j, 1] ** 2)
            both[0] *= (own[j, 0] + own[j, 1]) / max(size, 1e-300)
            both[1] *= size > 0


@leaf
def _join_lines(
    basis: Eigenbasis, when: np.ndarray, line_of: np.ndarray, own: np.ndarray, rows: np.ndarray, both: np.ndarray
) -> None:
    starters, fermions, scalars = len(line_of) - len(when), 0, 0
    rows[0, 0] = rows[1, 0] = 1.0
    for j in range(len(line_of)):
        if j >= starters:
            _weigh_branching(basis, int(when[j - starters]), fermions, scalars, rows)
        members = 0 if line_of[j] != j else 1 if j < starters else 2
        fermions, scalars = fermions + members, scalars + 1 - members
        for row in range(2 if members else 0):
            a, b = own[j, 0] ** (row + 1), own[j, 1] ** (row + 1)
            for k in range(fermions, -1, -1):
                as_b = b * rows[row, k] if k <= fermions - members else 0.0
                rows[row, k] = as_b + (a * rows[row, k - members] if k >= members else 0.0)
    for k in range(fermions + 1):
        both[0] += rows[0, k]
        both[1] += rows[1, k]


@leaf
def _weigh_branching(basis: Eigenbasis, m: int, fermions: int, scalars: int, rows: np.ndarray) -> None:
    """Multiply by √((1 - e^-R) / R) for each number of a-fermions, and keep the rows from underflowing."""
    of_scalars, norm = scalars * (basis.splitting[m, 0] + basis.splitting[m, 1]), 1e-300
    for k in range(fermions + 1):
        factor = _branching(of_scalars + k * basis.emission[m, 0] + (fermions - k) * basis.emission[m, 1])
        rows[0, k] *= factor
        rows[1, k] *= factor**2
        norm += rows[1, k]
    for k in range(fermions + 1):
        rows[0, k] /= np.sqrt(norm)
        rows[1, k] /= norm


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


@allocating_kernel
def _by_state_vector(
    basis: Eigenbasis, turn: np.ndarray, initial: np.ndarray, found: Outcomes, rows: np.ndarray, both: np.ndarray
) -> None:
    """Each fermion is a bit of the index: 0 for a in the step's basis, and 1 for b.

    `turn[m]` leads into the basis of step m, and the last one back to f1 and f2.
    """
    steps, starters = len(basis.overlap), len(initial)
    vertex, bit_of = np.zeros((2, 2)), np.empty(found.flavour.shape[1], np.int64)
    for event in range(len(both)):
        fermions = 0
        for j in range(starters):
            bit_of[j] = -1 if initial[j] == PHI else fermions
            fermions += initial[j] != PHI
        rows[:, : 1 << fermions] = 0.0
        rows[:, _index_of(initial, bit_of[:starters])] = 1.0
        n, branchings = starters, (found.emitter[event] >= 0).sum()
        for m in range(steps):
            for bit in range(fermions):
                _apply(rows, fermions, bit, turn[m])
            branched = n - starters < branchings and found.when[event, n - starters] == m
            _weigh_step(basis, m, fermions, n - fermions, branched, rows)
            if branched:
                emitter, g = found.emitter[event, n - starters], basis.coupling[m]
                if bit_of[emitter] >= 0:
                    vertex[0, 0], vertex[1, 1], bit_of[n] = g[0], g[1], -1
                    _apply(rows, fermions, bit_of[emitter], vertex)
                else:
                    _add_pair(rows, fermions, g)
                    bit_of[emitter], bit_of[n], fermions = fermions, fermions + 1, fermions + 2
                n += 1
        for bit in range(fermions):
            _apply(rows, fermions, bit, turn[steps])
        index = _index_of(found.flavour[event], bit_of[:n])
        both[event, 0], both[event, 1] = rows[0, index], rows[1, index]


@leaf
def _index_of(flavours: np.ndarray, bit_of: np.ndarray) -> int:
    index = 0
    for j in range(len(bit_of)):
        if bit_of[j] >= 0 and abs(flavours[j]) == 2:
            index |= 1 << bit_of[j]
    return index


@leaf
def _weigh_step(basis: Eigenbasis, m: int, fermions: int, scalars: int, branched: bool, rows: np.ndarray) -> None:
    """Multiply by √((1 - e^-R) / R) if something branched, and else by the fermions' share of exp(-R / 2)."""
    of_scalars = scalars * (basis.splitting[m, 0] + basis.splitting[m, 1])
    for index in range(1 << fermions):
        rate = 0.0
        for bit in range(fermions):
            rate += basis.emission[m, index >> bit & 1]
        factor = _branching(rate + of_scalars) if branched else np.exp(-rate / 2)
        rows[0, index] *= factor
        rows[1, index] *= factor**2


@leaf
def _add_pair(rows: np.ndarray, fermions: int, g: np.ndarray) -> None:
    """In the state g_a |aa⟩ + g_b |bb⟩, as the two highest bits."""
    size = 1 << fermions
    for row in range(2):
        for index in range(size):
            rows[row, size + index] = rows[row, 2 * size + index] = 0.0
            rows[row, 3 * size + index] = rows[row, index] * g[1] ** (row + 1)
            rows[row, index] *= g[0] ** (row + 1)
