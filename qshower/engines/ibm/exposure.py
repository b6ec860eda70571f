"""Where a shower's coherence is held, and for how long: what a layout is chosen by, and its coherence estimated from.

A sample of the dephased chain tells, for each line of each event, how much interference its final flavour would
show. Those amounts weight the line's lifetime, and the gates and measurements of its event.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qshower.circuits.device.timing import CONDITION
from qshower.circuits.dynamic.lines import Lines
from qshower.circuits.dynamic.rounds import lay_out_record
from qshower.circuits.gates import share
from qshower.model.couplings import rotation

_EVENTS = 2000


@dataclass(frozen=True)
class Exposure:
    #: Whether the flavours interfere at all. If not, every line that is made counts alike.
    interferes: bool
    #: Each line's share of the interference, and the seconds from its creation to its measurement.
    weight: np.ndarray
    lifetime: np.ndarray
    #: How often a shot brings each line to the ancilla, and how often the held answer.
    uses: np.ndarray
    hold_uses: float
    #: How often a shot measures each of the two ancillas.
    readings: tuple[int, int]


def exposure_of(lines: Lines, gate: float, measurement: float) -> Exposure:
    """`gate` and `measurement` are their usual seconds.

    If the basis turns, this takes each step's rates but leaves out the turning, and is only a rough guide.
    """
    steps = lay_out_record(lines)[0]
    present, odds = _dephased_chain(lines, np.random.default_rng(0))
    exists = np.arange(len(lines.members)) < present[:, :, None]
    interference = _interference(lines, odds) * exists[-1]
    interferes = bool(interference.sum() > 1e-9)
    weight = interference if interferes else exists[-1].astype(float)
    weight /= max(weight.sum(), 1e-300)
    by_event = weight.sum(axis=1)

    # Of a rotation's 2^k gates, the first control has half, the next a quarter, and so on.
    gates = np.array([3.0 if answers.digits else 1.0 for answers in steps])[:, None] * 2.0 ** present[:-1]
    waits = [
        (len(lines.cases[m]) + len(lines.splitting_at(m)) + len(answers.digits) + 1) * CONDITION * (m > 0)
        + max(len(answers.digits), 1) * measurement * (m < len(steps) - 1)
        for m, answers in enumerate(steps)
    ]
    lifetime = np.einsum("me,mel->el", np.array(waits)[:, None] + gates * gate, exists[:-1])
    uses = np.einsum("e,me,mel->l", by_event, gates, exists[:-1]) / 2 ** (1.0 + np.arange(len(lines.members)))
    held = sum(answers.emitted is not None and bool(answers.digits) for answers in steps)
    asked = sum(len(answers.digits) + (answers.emitted is not None) for answers in steps) - held
    total = weight.sum(axis=0)
    return Exposure(interferes, total, share((weight * lifetime).sum(axis=0), total), uses, 3.0 * held, (asked, held))


def _dephased_chain(lines: Lines, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The number of lines before each step and at the end, and each line's P(a) given the history and the others."""
    model, members = lines.model, np.array(lines.members, float)
    events, n = np.arange(_EVENTS), len(lines.fermions)
    p_a = np.full((_EVENTS, len(members)), 0.5)
    p_a[:, :n] = rotation(model.angles[0])[0, np.array(lines.fermions, int) - 1] ** 2
    draw = rng.random(p_a.shape)
    is_b = draw >= p_a
    scalars, present = np.full(_EVENTS, lines.cases[0][0].scalars), [np.full(_EVENTS, n)]
    for m in range(model.steps):
        exists = np.arange(len(members)) < present[-1][:, None]
        rates = model.fermion_rates[m][:, None, None] * members * exists
        own = np.where(is_b, rates[1], rates[0])
        choices = np.cumsum(np.column_stack([own, scalars * model.scalar_rates[m]]), axis=1)
        total = choices[:, -1]
        branched = rng.random(_EVENTS) < -np.expm1(-total)
        chosen = np.where(branched, (choices < (rng.random(_EVENTS) * total)[:, None]).sum(axis=1), -1)

        # The chance of what happened, had each line been a, and had it been b.
        had = total[:, None] - own + rates
        chance = np.where(branched[:, None], share(-np.expm1(-had), had), np.exp(had.min(axis=0) - had))
        chance *= np.where(np.arange(len(members)) == chosen[:, None], rates, 1.0)
        p_a = share(p_a * chance[0], p_a * chance[0] + (1 - p_a) * chance[1])

        split = chosen == len(members)
        squares = model.eigenvalues[m] ** 2
        for member in range(lines.per_pair if split.any() else 0):
            new = events[split], present[-1][split] + member
            p_a[new] = squares[0] / squares.sum()
            is_b[new] = draw[events[split], present[-1][split]] >= p_a[new]
        scalars = scalars + branched - 2 * split
        present.append(present[-1] + lines.per_pair * split)
    return np.array(present), p_a


def _interference(lines: Lines, p_a: np.ndarray) -> np.ndarray:
    """Σ (Q - D)² / D over the final flavours of each line alone."""
    overlap = rotation(lines.model.angles[-1])
    result = np.zeros(p_a.shape)
    for line, members in enumerate(lines.members):
        a, b = overlap if members == 1 else (np.kron(row, row) for row in overlap)
        p = p_a[:, line, None]
        result[:, line] = share(4 * p * (1 - p) * (a * b) ** 2, p * a**2 + (1 - p) * b**2).sum(axis=1)
    return result
