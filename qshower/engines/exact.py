"""The `exact` engine: the circuit's law, sampled classically in O(N²) while the basis is fixed.

A *line* is an initial fermion or a pair, and its flavour x is a or b. The history is drawn from the chain
with a drawn x for every line. Given the history, the amplitude of any other assignment is

    Π_l w_l(x_l) f_l(n_l),

where w_l gathers line l's own factors, n_l counts the f_a in lines up to l, and f_l gathers √((1 - e^-R) / R)
over the branchings made while l was the newest line. The lines are then measured in order, with the later
ones held at their drawn x: the gate-by-gate sampling of Bravyi, Gosset and Liu.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from qshower.engines import Engine
from qshower.engines.limits import batch_size_for, check_initial
from qshower.errors import UsageError
from qshower.model.couplings import Model, rotation
from qshower.model.flavours import PHI, Initial
from qshower.model.histories import Histories
from qshower.runtime.jit import kernel


class _Tables(NamedTuple):
    #: r_a, r_b and r_φ in each step.
    rates: np.ndarray
    #: Δ_a / Δ_b in each step.
    sudakov_ratio: np.ndarray
    #: Half of r_a - r_b, summed over the steps before each.
    half_difference: np.ndarray
    #: ln|g_a / g_b|, the signs of g_a g_b, and g_a² / (g_a² + g_b²), in each step.
    log_ratio: np.ndarray
    sign: np.ndarray
    share_a: np.ndarray
    #: ⟨x|i⟩.
    overlap: np.ndarray


class ExactEngine(Engine):
    def __init__(self, model: Model) -> None:
        if not model.fixed_basis:
            raise UsageError(
                "these running couplings turn the a/b basis from step to step, and no exact classical sampler is "
                "known for that; use --engine aer, or Shower:steps = continuum"
            )
        self.batch_size = batch_size_for(model.steps)
        g, r = model.eigenvalues, model.fermion_rates
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            self.tables = _Tables(
                np.column_stack([r, model.scalar_rates]),
                np.exp(r[:, 1] - r[:, 0]),
                np.concatenate([[0], np.cumsum(r[:, 0] - r[:, 1]) / 2]),
                np.log(abs(g[:, 0])) - np.log(abs(g[:, 1])),
                np.copysign(1, g[:, 0]) * np.copysign(1, g[:, 1]),
                (g[:, 0] / np.hypot(g[:, 0], g[:, 1])) ** 2,
                rotation(model.angles[0]),
            )

    def check(self, initial: Initial) -> None:
        check_initial(initial)

    def sample(self, initial: Initial, events: int, rng: np.random.Generator) -> Histories:
        fill = partial(_sample, self.tables, np.array(initial, np.int8), rng)
        return Histories.filled_by(fill, events, steps=len(self.tables.rates), initial=len(initial))


# The columns of the kernel's tables of lines, of their weights, and of branchings.
_X, _MEMBERS, _SLOT, _PARTNER = range(4)
_LOG, _SIGN, _QUIET = range(3)
_NEWEST, _SCALARS = range(2)
#: The third kind of particle, after a and b.
_SCALAR = 2


@kernel
def _sample(
    tables: _Tables,
    initial: np.ndarray,
    rng: np.random.Generator,
    counts: np.ndarray,
    step: np.ndarray,
    emitter: np.ndarray,
    flavour: np.ndarray,
) -> None:
    """One function, since Numba's reference counting makes calls that pass arrays cost as much as a line."""
    rates, sudakov_ratio, half_difference, log_ratio, signs, share_a, overlap = tables
    steps = len(rates)
    size = steps + len(initial)
    lines = np.empty((size, 4), np.int64)
    # w_l(a) / w_l(b) as a logarithm and a sign, and `quiet` when the line was made.
    weights = np.empty((size, 3))
    branchings = np.empty((steps, 2), np.int64)
    line_of = np.empty(size, np.int64)
    # The slots of the f_a, of the f_b and of the scalars, and how many there are of each.
    slots = np.empty((3, size), np.int64)
    present = np.empty(3, np.int64)
    tail, scale, front = np.empty(size + 3), np.empty(size + 3), np.empty(size + 3)
    # For each line and count: the amplitude with the line flipped, over that with it as drawn.
    flipped = np.empty(64)
    made = first = 0

    for event in range(len(counts)):
        # The history, with a drawn flavour for each line.
        present[0] = present[1] = present[2] = 0
        n, n_lines, begun = len(initial), 0, made
        for slot in range(n):
            flavour[first + slot] = initial[slot]
            x = _SCALAR
            if initial[slot] != PHI:
                a, b = overlap[0, abs(initial[slot]) - 1], overlap[1, abs(initial[slot]) - 1]
                x = 0 if rng.random() < a * a else 1
                lines[n_lines, _X], lines[n_lines, _MEMBERS], lines[n_lines, _SLOT] = x, 1, slot
                weights[n_lines, _LOG], weights[n_lines, _QUIET] = np.log(abs(a / b)), 0.0
                weights[n_lines, _SIGN] = 1.0 if a * b >= 0 else -1.0
                line_of[slot] = n_lines
                n_lines += 1
            slots[x, present[x]] = slot
            present[x] += 1
        skipped = 0.0
        patience = rng.standard_exponential()
        for m in range(steps):
            from_a, from_b, from_scalars = present[0] * rates[m, 0], present[1] * rates[m, 1], present[2] * rates[m, 2]
            patience -= from_a + from_b + from_scalars
            if patience >= 0:
                continue
            patience = rng.standard_exponential()
            draw = rng.random() * (from_a + from_b + from_scalars)
            kind = 0 if draw < from_a else 1 if draw < from_a + from_b else _SCALAR
            index = int(rng.random() * present[kind])
            chosen = slots[kind, index]
            branchings[made - begun, _NEWEST], branchings[made - begun, _SCALARS] = n_lines - 1, present[_SCALAR]
            step[made], emitter[made] = m, chosen
            skipped += half_difference[m + 1] - half_difference[m]
            if kind == _SCALAR:
                present[_SCALAR] -= 1
                slots[_SCALAR, index] = slots[_SCALAR, present[_SCALAR]]
                x = 0 if rng.random() < share_a[m] else 1
                slots[x, present[x]], slots[x, present[x] + 1] = chosen, n
                present[x] += 2
                lines[n_lines, _X], lines[n_lines, _MEMBERS] = x, 2
                lines[n_lines, _SLOT], lines[n_lines, _PARTNER] = chosen, n
                weights[n_lines, _LOG], weights[n_lines, _SIGN] = log_ratio[m], signs[m]
                weights[n_lines, _QUIET] = half_difference[m + 1] - skipped
                line_of[chosen] = line_of[n] = n_lines
                n_lines += 1
                flavour[first + chosen] = 1 if rng.random() < 0.5 else -1
                flavour[first + n] = -flavour[first + chosen]
            else:
                weights[line_of[chosen], _LOG] += log_ratio[m]
                weights[line_of[chosen], _SIGN] *= signs[m]
                slots[_SCALAR, present[_SCALAR]] = n
                present[_SCALAR] += 1
                flavour[first + n] = PHI
            made += 1
            n += 1
        counts[event] = made - begun

        # From the newest line back: tail[k] × exp(scale[k]) is Π f² over this line and all later ones, held as
        # drawn, when k of the fermions up to this line are f_a. The scales stay 0 unless a float would underflow.
        fermions = present[0] + present[1]
        if len(flipped) < n_lines * fermions:
            flipped = np.empty(2 * n_lines * fermions)
        for k in range(fermions + 1):
            tail[k], scale[k] = 1.0, 0.0
        i = made - begun - 1
        used = 0
        for line in range(n_lines - 1, -1, -1):
            x, members = lines[line, _X], lines[line, _MEMBERS]
            while i >= 0 and branchings[i, _NEWEST] == line:
                m = step[begun + i]
                base = fermions * rates[m, 1] + branchings[i, _SCALARS] * rates[m, 2]
                slope = rates[m, 0] - rates[m, 1]
                # e^-R from one count to the next is a product, unless that would underflow.
                large = base + fermions * abs(slope) > 500
                sudakov = np.exp(-base)
                for k in range(fermions + 1):
                    rate = base + k * slope
                    if rate < 1e-3:
                        tail[k] *= 1 - rate * (1 / 2 - rate * (1 / 6 - rate / 24))
                    else:
                        tail[k] *= (1 - (np.exp(-rate) if large else sudakov)) / rate
                    sudakov *= sudakov_ratio[m]
                    if tail[k] < 1e-100:
                        tail[k], scale[k] = 1.0, scale[k] + np.log(tail[k])
                i -= 1
            own = weights[line, _LOG] - members * (half_difference[steps] - skipped - weights[line, _QUIET])
            sense, exponent, factor = 1.0 if x else -1.0, np.nan, 0.0
            fermions -= members
            for k in range(fermions + 1):
                drawn_k, other_k = (k, k + members) if x else (k + members, k)
                log = sense * own + 0.5 * (scale[other_k] - scale[drawn_k])
                if log != exponent:
                    exponent, factor = log, weights[line, _SIGN] * np.exp(min(log, 200.0))
                flipped[used + k] = factor * np.sqrt(tail[other_k] / tail[drawn_k])
                tail[k], scale[k] = tail[drawn_k], scale[drawn_k]
            used += fermions + 1

        # From the first line on: front[k] is the amplitude that k of the measured fermions were f_a.
        front[0] = 1.0
        for line in range(n_lines):
            x, members = lines[line, _X], lines[line, _MEMBERS]
            used -= fermions + 1
            as_drawn = other = 0.0
            for k in range(fermions + 1):
                as_drawn += front[k]
                other += front[k] * flipped[used + k]
            a, b = (other, as_drawn) if x else (as_drawn, other)
            # A pair is aa or bb, so the norm is the same for one member and for two.
            draw = rng.random() * (a * a + b * b)
            via_a = via_b = 0.0
            result = 0
            for outcome in range(2 * members):
                u_a, u_b = overlap[0, outcome % 2], overlap[1, outcome % 2]
                if members == 2:
                    u_a, u_b = u_a * overlap[0, outcome // 2], u_b * overlap[1, outcome // 2]
                amplitude = a * u_a + b * u_b
                if draw >= 0 and amplitude != 0:
                    result, via_a, via_b = outcome, u_a / amplitude, u_b / amplitude
                    draw -= amplitude * amplitude
            for member in range(members):
                slot = first + lines[line, _SLOT + member]
                flavour[slot] = (1 if flavour[slot] > 0 else -1) * (1 + (result >> member) % 2)
            # Dividing by the amplitude keeps the sum over `front` at 1, so long showers do not underflow.
            front[fermions + 1] = front[fermions + 2] = 0.0
            for k in range(fermions, -1, -1):
                drawn, flip = front[k], front[k] * flipped[used + k]
                front[k + members] += via_a * (flip if x else drawn)
                front[k] = via_b * (drawn if x else flip)
            fermions += members
        first += n
