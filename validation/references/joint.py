"""The joint law of history and final particles, by brute force.

Every history is followed with its whole state vector in the 1/2 basis. There are no a/b flavours, lines or counters
here: the summed rate is a matrix, and the Sudakov factors are functions of that matrix.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from validation.law import PHI, Intractable, Law

#: For each step 0, or the emitter's slot from 1.
History = tuple[int, ...]
#: A history, and the final particles: the initial ones, then one for each branching.
Outcome = tuple[History, tuple[int, ...]]

MAX_OUTCOMES = 400_000
MAX_HISTORIES = 6000
_MAX_FERMIONS = 10
#: Below this a probability is what rounding has left of a zero.
_ZERO = 1e-26


class _Branch(NamedTuple):
    history: History
    #: The slots of the scalars, and of the fermions in the order of the state's axes.
    scalars: tuple[int, ...]
    fermions: tuple[int, ...]
    #: Amplitudes or, for the classical chain, probabilities.
    state: np.ndarray


@functools.lru_cache(maxsize=8)
def joint(law: Law) -> dict[Outcome, float]:
    """The probability of each outcome that can occur."""
    if law.steps is None:
        raise Intractable("the continuum has no histories to list")
    starters = len(law.initial) - law.initial.count(PHI)
    sizes = list(itertools.islice(_sizes(law), law.steps + 1))
    if len(sizes) <= law.steps or sizes[-1][1] > MAX_OUTCOMES:
        raise Intractable(f"there are more than {MAX_OUTCOMES:,} outcomes")
    result = {}
    for branch in _branches(law, law.steps):
        slots = sorted(branch.scalars + branch.fermions)
        places = [slots.index(slot) for slot in branch.fermions]
        pairs = (len(places) - starters) // 2
        probabilities = (branch.state if law.classical else branch.state**2) / 2**pairs
        for coins in itertools.product((1, -1), repeat=pairs):
            signs = [1 if f > 0 else -1 for f in law.initial if f != PHI] + [s for c in coins for s in (c, -c)]
            for flavours in np.argwhere(probabilities > _ZERO).tolist():
                final = [PHI] * len(slots)
                for place, sign, flavour in zip(places, signs, flavours, strict=True):
                    final[place] = sign * (1 + flavour)
                result[branch.history, tuple(final)] = float(probabilities[tuple(flavours)])
    return result


@functools.lru_cache(maxsize=8)
def early_histories(law: Law) -> dict[History, float]:
    """The law of the history alone, over as many of the first steps as can be listed."""
    if law.steps is None:
        raise Intractable("the continuum has no histories to list")
    steps = sum(histories <= MAX_HISTORIES for histories, _ in itertools.islice(_sizes(law), 1, law.steps + 1))
    if not steps:
        raise Intractable("there are too many fermions")
    return {branch.history: _probability(law, branch.state) for branch in _branches(law, steps)}


def _sizes(law: Law) -> Iterator[tuple[int, int]]:
    """Bounds on the numbers of histories and of outcomes after 0, 1, 2, ... steps, while they are within reach."""
    starters = int(np.count_nonzero(law.initial))
    ways = {(len(law.initial) - starters, starters): 1}
    while max(fermions for _, fermions in ways) <= _MAX_FERMIONS and sum(ways.values()) <= MAX_OUTCOMES:
        yield sum(ways.values()), sum(n * 2 ** (f + (f - starters) // 2) for (_, f), n in ways.items())
        after = dict(ways)
        for (scalars, fermions), n in ways.items():
            for counts, choices in ((scalars + 1, fermions), fermions), ((scalars - 1, fermions + 2), scalars):
                if choices:
                    after[counts] = after.get(counts, 0) + n * choices
        ways = after


def _probability(law: Law, state: np.ndarray) -> float:
    return float((state if law.classical else state**2).sum())


def _branches(law: Law, steps: int) -> list[_Branch]:
    scalars = tuple(slot for slot, flavour in enumerate(law.initial, 1) if flavour == PHI)
    fermions = tuple(slot for slot, flavour in enumerate(law.initial, 1) if flavour != PHI)
    state = np.zeros((2,) * len(fermions))
    state[tuple(abs(law.initial[slot - 1]) - 1 for slot in fermions)] = 1
    branches = [_Branch((), scalars, fermions, state)]
    for m in range(steps):
        branches = [new for old in branches for new in _step(law, m, old) if _probability(law, new.state) > _ZERO]
    return branches


def _step(law: Law, m: int, branch: _Branch) -> Iterator[_Branch]:
    history, scalars, fermions, state = branch
    g, emission, splitting = law.in_step(m)
    power = 1.0 if law.classical else 0.5
    vertex = g**2 if law.classical else g
    rates, vectors = _fermion_rates(law, m, len(fermions))
    rates = rates + len(scalars) * splitting * (g**2).sum()

    def times(function_of_rate: np.ndarray) -> np.ndarray:
        return (vectors @ (function_of_rate**power * (vectors.T @ state.ravel()))).reshape(state.shape)

    yield _Branch((*history, 0), scalars, fermions, times(np.exp(-rates)))
    branching = times(np.divide(-np.expm1(-rates), rates, out=np.ones_like(rates), where=rates > 0))
    new = len(law.initial) + m + 1
    for axis, slot in enumerate(fermions):
        emitted = np.moveaxis(np.tensordot(vertex, branching, (1, axis)), 0, axis)
        yield _Branch((*history, slot), (*scalars, new), fermions, emission**power * emitted)
    for slot in scalars:
        others = tuple(other for other in scalars if other != slot)
        pair = splitting**power * np.multiply.outer(branching, vertex)
        yield _Branch((*history, slot), others, (*fermions, slot, new), pair)


@functools.lru_cache(maxsize=2 * _MAX_FERMIONS)
def _fermion_rates(law: Law, m: int, fermions: int) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of the fermions' summed rate."""
    g, emission, _ = law.in_step(m)
    one = emission * (np.diag(np.diag(g @ g)) if law.classical else g @ g)
    total = np.zeros((2**fermions, 2**fermions))
    for axis in range(fermions):
        total += np.kron(np.kron(np.eye(2**axis), one), np.eye(2 ** (fermions - axis - 1)))
    return (np.diag(total), np.eye(len(total))) if law.classical else np.linalg.eigh(total)
