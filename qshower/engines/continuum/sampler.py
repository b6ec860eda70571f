"""Drawing showers in the continuum by the veto algorithm."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qshower.engines.continuum.evolution import Evolution
from qshower.engines.continuum.lines import (
    Point,
    across,
    back_to_edge,
    begin_fermion,
    on_all_members,
    on_member,
    point_at,
    probability,
    product,
    room_for_lines,
    scaled,
    size_of,
    store,
    stored,
)
from qshower.model.flavours import PHI
from qshower.runtime.jit import kernel, leaf


class Bounds(NamedTuple):
    """On the rate of one particle. Trials come at these rates."""

    fermion: float
    scalar: float


class Output(NamedTuple):
    """Branchings for each event; then a row for each branching, and for each final particle."""

    counts: np.ndarray
    time: np.ndarray
    emitter: np.ndarray
    flavour: np.ndarray


class Work(NamedTuple):
    lines: np.ndarray
    #: Each fermion as 2 × its line + its place in that, and each scalar's slot.
    fermions: np.ndarray
    scalars: np.ndarray


def work_for(particles: int) -> Work:
    return Work(room_for_lines(particles), *np.empty((2, particles), np.int64))


@kernel
def sample(
    evolution: Evolution, bounds: Bounds, initial: np.ndarray, work: Work, out: Output, rng: np.random.Generator
) -> bool:
    """Returns False if the arrays are too short."""
    made = first = 0
    for event in range(len(out.counts)):
        n = len(initial)
        if first + n >= len(out.flavour):
            return False
        flavour = out.flavour[first:]
        lines = fermions = _begin(initial, work, flavour)
        t = 0.0
        while True:
            trials = fermions * bounds.fermion + (n - fermions) * bounds.scalar
            if trials == 0:
                break
            t -= np.log(1 - rng.random()) / trials
            if t >= evolution.span:
                break
            if n >= len(flavour):
                return False
            point = point_at(evolution, t)
            if rng.random() * trials < fermions * bounds.fermion:
                fermion = work.fermions[int(rng.random() * fermions)]
                line, second = work.lines[fermion // 2], fermion % 2 == 1
                if not _emits(evolution, point, line, second, rng.random() * bounds.fermion):
                    continue
                emitter = line.second if second else line.first
                work.scalars[n - fermions], flavour[n] = n, PHI
            elif rng.random() * bounds.scalar < point.scalar_factor * probability(point.g, evolution.classical):
                emitter = _split(point, work, lines, fermions, n, flavour, rng)
                lines, fermions = lines + 1, fermions + 2
            else:
                continue
            out.time[made], out.emitter[made] = t, emitter
            made, n = made + 1, n + 1
        for i in range(lines):
            _measure(evolution, work.lines[i], flavour, rng.random())
        out.counts[event] = n - len(initial)
        first += n
    return True


@leaf
def _begin(initial: np.ndarray, work: Work, flavour: np.ndarray) -> int:
    """Returns the number of fermions, each of which is a line."""
    fermions = 0
    for slot in range(len(initial)):
        flavour[slot] = initial[slot]
        if initial[slot] == PHI:
            work.scalars[slot - fermions] = slot
        else:
            begin_fermion(work.lines[fermions], slot, initial[slot])
            work.fermions[fermions] = 2 * fermions
            fermions += 1
    return fermions


@leaf
def _emits(evolution: Evolution, point: Point, line: np.record, second: bool, needed: float) -> bool:
    """Evolve the line to the point. If the rate P_f |Gψ|² / 4π |ψ|² is above that `needed`, ψ becomes Gψ."""
    u = across(evolution.strides, line.edge, point.cell)[0]
    state = on_all_members(product(point.within, u), stored(line), line)
    emitted, classical = on_member(point.g, state, second), evolution.classical
    emits = needed * probability(state, classical) < point.fermion_factor * probability(emitted, classical)
    state = back_to_edge(line, emitted if emits else state, point)
    store(line, scaled(state, 1 / size_of(state)), point.cell)
    return emits


@leaf
def _split(
    point: Point, work: Work, lines: int, fermions: int, new: int, flavour: np.ndarray, rng: np.random.Generator
) -> int:
    """One of the scalars becomes a pair in the state G, whose other member takes the slot `new`. Returns its slot."""
    scalars = new - fermions
    index = int(rng.random() * scalars)
    slot, line = work.scalars[index], work.lines[lines]
    work.scalars[index] = work.scalars[scalars - 1]
    line.first, line.second = slot, new
    store(line, back_to_edge(line, point.g, point), point.cell)
    work.fermions[fermions], work.fermions[fermions + 1] = 2 * lines, 2 * lines + 1
    flavour[slot] = 1 if rng.random() < 0.5 else -1
    flavour[new] = -flavour[slot]
    return slot


@leaf
def _measure(evolution: Evolution, line: np.record, flavour: np.ndarray, uniform: float) -> None:
    """Evolve the line to the end, and draw its members' flavours."""
    state = on_all_members(across(evolution.strides, line.edge, len(evolution.series))[0], stored(line), line)
    result, draw = 0, uniform * probability(state, evolution.classical)
    for outcome in range(4):
        if draw >= 0 and state[outcome] != 0:
            result = outcome
            draw -= state[outcome] if evolution.classical else state[outcome] * state[outcome]
    flavour[line.first] = (1 if flavour[line.first] > 0 else -1) * (1 + result // 2)
    if line.second >= 0:
        flavour[line.second] = (1 if flavour[line.second] > 0 else -1) * (1 + result % 2)
