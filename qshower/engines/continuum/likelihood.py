"""The probability density of a given event in the continuum, in the t of its branchings."""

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
    product,
    room_for_lines,
    scaled,
    size_of,
    store,
    stored,
)
from qshower.model.flavours import PHI
from qshower.model.histories import Flavours, Histories
from qshower.runtime.jit import kernel, leaf


class _Events(NamedTuple):
    initial_offsets: np.ndarray
    initial: np.ndarray
    offsets: np.ndarray
    time: np.ndarray
    emitter: np.ndarray
    final: np.ndarray


def log_likelihood(evolution: Evolution, initial: Flavours, histories: Histories) -> np.ndarray:
    result, branchings, final = np.empty(len(histories)), histories.branchings, histories.final
    assert branchings.theta is not None
    time = np.minimum(-np.log(branchings.theta), evolution.span)
    events = _Events(initial.offsets, initial.flavour, branchings.offsets, time, branchings.emitter, final.flavour)
    most = int(final.counts.max(initial=0))
    _log_likelihood(evolution, events, room_for_lines(most), np.empty(most, np.int64), result)
    return result


@kernel
def _log_likelihood(
    evolution: Evolution, events: _Events, lines: np.ndarray, line_of: np.ndarray, result: np.ndarray
) -> None:
    """`line_of` has each slot's line, or -1 for a scalar. The density so far is exp(log) × factor.

    A scalar is charged its Sudakov factor up to the end when it is made, and repaid when it splits.
    """
    at_end = _scalar_integral(evolution.scalar_integral, float(len(evolution.series)))
    for event in range(len(result)):
        first, count, log, factor = events.initial_offsets[event], 0, 0.0, 1.0
        n = events.initial_offsets[event + 1] - first
        for slot in range(n):
            line_of[slot] = -1 if events.initial[first + slot] == PHI else count
            if line_of[slot] < 0:
                log -= at_end
            else:
                begin_fermion(lines[count], slot, events.initial[first + slot])
                count += 1
        for i in range(events.offsets[event], events.offsets[event + 1]):
            point, emitter = point_at(evolution, events.time[i]), events.emitter[i]
            remaining = at_end - _scalar_integral(evolution.scalar_integral, point.place)
            if line_of[emitter] < 0:
                line = lines[count]
                line.first, line.second, line_of[emitter], line_of[n] = emitter, n, count, count
                store(line, back_to_edge(line, point.g, point), point.cell)
                log, factor, count = log + remaining, factor * point.scalar_factor / 2, count + 1
            else:
                line = lines[line_of[emitter]]
                quiet, density = _emit(evolution, point, line, line.second == emitter)
                log, factor, line_of[n] = log + (quiet - remaining), factor * density, -1
            if not 1e-80 < factor < 1e80:
                log, factor = log + np.log(factor), 1.0
            n += 1
        for i in range(count):
            log += _measured(evolution, lines[i], events.final, first + events.offsets[event])
        result[event] = log + np.log(factor)


@leaf
def _scalar_integral(table: np.ndarray, place: float) -> float:
    """Of a scalar's rate, from the start to a place."""
    cell = min(int(place), len(table) - 1)
    v = place - cell
    return table[cell, 0] + v * (table[cell, 1] + v * (table[cell, 2] + v * (table[cell, 3] + v * table[cell, 4])))


@leaf
def _emit(evolution: Evolution, point: Point, line: np.record, second: bool) -> tuple[float, float]:
    """Evolve the line to the point and apply G. Returns what is taken out of its probability: an ln, and a factor."""
    u, taken = across(evolution.strides, line.edge, point.cell)
    state = on_member(point.g, on_all_members(product(point.within, u), stored(line), line), second)
    state = back_to_edge(line, state, point)
    size, members = size_of(state) + 1e-100, 1 + (line.second >= 0)
    store(line, scaled(state, 1 / size), point.cell)
    if evolution.classical:
        return members * taken, point.fermion_factor * size
    return 2.0 * members * taken, point.fermion_factor * (size * size)


@leaf
def _measured(evolution: Evolution, line: np.record, final: np.ndarray, first: int) -> float:
    """ln of the probability that the line stays quiet to the end, and then has these flavours."""
    u, taken = across(evolution.strides, line.edge, len(evolution.series))
    pair = line.second >= 0
    outcome = 2 * (abs(final[first + line.first]) - 1) + (abs(final[first + line.second]) - 1 if pair else 0)
    entry = on_all_members(u, stored(line), line)[outcome]
    return (1.0 if evolution.classical else 2.0) * ((1 + pair) * taken + np.log(abs(entry)))
