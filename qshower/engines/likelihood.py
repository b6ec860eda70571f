"""The probability of a given event under the quantum law, with steps and a fixed basis.

It is the contraction that the `exact` engine samples from, with every line summed over.
"""

from __future__ import annotations

import numpy as np

from qshower.model.couplings import Model, rotation
from qshower.model.flavours import PHI
from qshower.model.histories import Flavours, Histories
from qshower.runtime.jit import kernel, leaf

# The columns of the kernel's table of steps.
_R_A, _R_B, _R_PHI, _G_A, _G_B, _FERMION, _SCALAR, _SUM_A, _SUM_B, _SUM_PHI = range(10)


def log_likelihood(model: Model, initial: Flavours, histories: Histories) -> np.ndarray:
    """ln P(history, final particles) for each event."""
    rates = np.column_stack([model.fermion_rates, model.scalar_rates])
    with np.errstate(divide="ignore"):
        # Which daughter of a pair is the antiparticle is a fair coin.
        constants = np.log(model.c * np.column_stack([model.fermion, model.scalar / 2]))
    table = np.column_stack([rates, model.eigenvalues, constants, np.cumsum(rates, axis=0)])
    result = np.empty(len(histories))
    branchings = histories.branchings
    size = int(histories.final.counts.max(initial=0))
    events = (
        initial.offsets,
        initial.flavour,
        branchings.offsets,
        branchings.step,
        branchings.emitter,
        histories.final.flavour,
    )
    _contract(table, rotation(model.angles[0]), events, size, result)
    return result


@leaf
def _fill_factors(factors: np.ndarray, row: int, fermions: int, base: float, slope: float) -> None:
    """√((1 - e^-R) / R) for R = base + k × slope, with k up to `fermions`."""
    top = base + fermions * slope
    if min(base, top) < 1e-3 or max(base, top) > 500:
        for k in range(fermions + 1):
            rate = base + k * slope
            factors[row, k] = np.sqrt(-np.expm1(-rate) / rate) if rate > 0 else 1.0
        return
    # Where it neither cancels nor underflows, e^-R from one k to the next is a product.
    sudakov, ratio = np.exp(-base), np.exp(-slope)
    for k in range(fermions + 1):
        factors[row, k] = 1 - sudakov
        sudakov *= ratio
    for k in range(fermions + 1):
        factors[row, k] = np.sqrt(factors[row, k] / (base + k * slope))


@leaf
def _rescale(front: np.ndarray, scale: np.ndarray, fermions: int) -> None:
    for k in range(fermions + 1):
        if abs(front[k]) > 1e50 or 0 < abs(front[k]) < 1e-50:
            scale[k], front[k] = scale[k] + np.log(abs(front[k])), np.sign(front[k])


@kernel
def _contract(
    table: np.ndarray, overlap: np.ndarray, events: tuple[np.ndarray, ...], size: int, result: np.ndarray
) -> None:
    initial_offsets, initial, offsets, step, emitter, final = events
    last_step = len(table) - 1
    # For each line w(a), w(b), and the summed rates r_a and r_b of the quiet steps before it was made.
    weights = np.empty((size, 4))
    # For each line its members' slots, and the first branching made while it was the newest.
    lines = np.empty((size + 1, 3), np.int64)
    line_of, scalars_at = np.empty(size, np.int64), np.empty(size, np.int64)
    # The amplitude for k of the fermions so far to be f_a is front[k] × exp(scale[k]). The scales stay equal
    # unless the amplitudes span more than a float can.
    front, scale = np.empty(size + 3), np.empty(size + 3)
    # A hash table of √((1 - e^-R) / R) for each k, since short showers meet the same steps and counts again and again.
    keys = np.full(4096 if last_step < 64 else 1, -1, np.int64)
    factors = np.empty((len(keys), size + 1))
    for event in range(len(result)):
        n, n_lines, scalars = initial_offsets[event + 1] - initial_offsets[event], 0, 0
        begun, made = offsets[event], offsets[event + 1] - offsets[event]
        first = initial_offsets[event] + begun
        for slot in range(n):
            kind = abs(initial[initial_offsets[event] + slot])
            line_of[slot] = -1 if kind == PHI else n_lines
            if kind == PHI:
                scalars += 1
            else:
                weights[n_lines, 0], weights[n_lines, 1] = overlap[0, kind - 1], overlap[1, kind - 1]
                weights[n_lines, 2] = weights[n_lines, 3] = 0.0
                lines[n_lines, 0], lines[n_lines, 1], lines[n_lines, 2] = slot, -1, 0
                n_lines += 1
        log = -scalars * table[last_step, _SUM_PHI]
        skipped_a = skipped_b = 0.0
        for i in range(made):
            m, chosen = step[begun + i], emitter[begun + i]
            scalars_at[i] = scalars
            skipped_a, skipped_b = skipped_a + table[m, _R_A], skipped_b + table[m, _R_B]
            # Scalars are charged for every step to the end, and repaid for those that are not quiet.
            later = table[last_step, _SUM_PHI] - table[m, _SUM_PHI]
            log += scalars * table[m, _R_PHI]
            if line_of[chosen] < 0:
                if n_lines == 0:
                    rate = scalars * table[m, _R_PHI]
                    log += np.log(-np.expm1(-rate) / rate) if rate > 0 else 0.0
                log += table[m, _SCALAR] + later
                scalars -= 1
                weights[n_lines, 0], weights[n_lines, 1] = table[m, _G_A], table[m, _G_B]
                weights[n_lines, 2], weights[n_lines, 3] = table[m, _SUM_A] - skipped_a, table[m, _SUM_B] - skipped_b
                lines[n_lines, 0], lines[n_lines, 1], lines[n_lines, 2] = chosen, n + i, i + 1
                line_of[chosen] = line_of[n + i] = n_lines
                n_lines += 1
            else:
                log += table[m, _FERMION] - later
                scalars += 1
                line, line_of[n + i] = line_of[chosen], -1
                weights[line, 0] *= table[m, _G_A]
                weights[line, 1] *= table[m, _G_B]
                largest = max(abs(weights[line, 0]), abs(weights[line, 1]))
                if largest > 1e30 or 0 < largest < 1e-30:
                    weights[line, 0] /= largest
                    weights[line, 1] /= largest
                    log += 2 * np.log(largest)
        lines[n_lines, 2] = made

        fermions = 0
        front[0], scale[0] = 1.0, 0.0
        for line in range(n_lines):
            members = 1 if lines[line, 1] < 0 else 2
            a, b = weights[line, 0], weights[line, 1]
            for member in range(members):
                kind = abs(final[first + lines[line, member]])
                a, b = a * overlap[0, kind - 1], b * overlap[1, kind - 1]
            quiet_a = members * (table[last_step, _SUM_A] - skipped_a - weights[line, 2]) / 2
            quiet_b = members * (table[last_step, _SUM_B] - skipped_b - weights[line, 3]) / 2
            log -= 2 * quiet_b
            shift = quiet_b - quiet_a
            if abs(shift) < 50:
                a, shift = a * np.exp(shift), 0.0
            front[fermions + 1] = front[fermions + 2] = 0.0
            for k in range(fermions, -1, -1):
                moved, moved_scale, up = a * front[k], scale[k] + shift, k + members
                front[k] *= b
                if front[up] == 0:
                    front[up], scale[up] = moved, moved_scale
                elif moved == 0 or moved_scale == scale[up]:
                    front[up] += moved
                elif moved_scale < scale[up]:
                    front[up] += moved * np.exp(moved_scale - scale[up])
                else:
                    front[up], scale[up] = front[up] * np.exp(scale[up] - moved_scale) + moved, moved_scale
            fermions += members
            for i in range(lines[line, 2], lines[line + 1, 2]):
                m = step[begun + i]
                key = (m * (size + 1) + scalars_at[i]) * (size + 1) + fermions
                row = key * 2654435761 >> 16 & (len(keys) - 1)
                if keys[row] != key:
                    keys[row] = key
                    base = fermions * table[m, _R_B] + scalars_at[i] * table[m, _R_PHI]
                    _fill_factors(factors, row, fermions, base, table[m, _R_A] - table[m, _R_B])
                for k in range(fermions + 1):
                    front[k] *= factors[row, k]
                if i % 16 == 15:
                    _rescale(front, scale, fermions)
            if line % 2:
                _rescale(front, scale, fermions)
        top, total = -np.inf, 0.0
        for k in range(fermions + 1):
            top = max(top, scale[k]) if front[k] != 0 else top
        for k in range(fermions + 1):
            if front[k] != 0:
                total += front[k] if scale[k] == top else front[k] * np.exp(scale[k] - top)
        result[event] = log + 2 * (top + np.log(abs(total)))
