"""The limit of infinitely many steps, for `exact` and `markov`.

There the lines decouple. With t = ln(1/θ), each fermion's amplitudes obey dψ/dt = -A ψ / 2 between emissions,
where A = P_f G² / 4π, and an emission, which comes at the rate ⟨A⟩, multiplies them by G. A pair is born in the
state G, and carries a 2 × 2 matrix of amplitudes. The classical chain is the same with probabilities in place of
amplitudes: A keeps only its diagonal, and G is squared entry by entry.

Branchings are drawn by the veto algorithm, which visits one particle for each trial. So the cost is linear in
the number of particles, and nothing is discretised.
"""

from __future__ import annotations

import numpy as np

from qshower.engines import Engine
from qshower.engines.evolution import Evolution, evolution_of, largest_rates, mean_multiplicity
from qshower.engines.limits import MAX_MULTIPLICITY, batch_size_for, check_initial
from qshower.errors import UsageError
from qshower.model.couplings import Model
from qshower.model.flavours import PHI, Initial
from qshower.model.histories import Flavours, Histories
from qshower.runtime.jit import kernel, leaf

#: A 2 × 2 matrix by rows. Tuples stay in registers, where arrays would be allocated.
Matrix = tuple[float, float, float, float]


class ContinuumEngine(Engine):
    def __init__(self, model: Model, *, classical: bool) -> None:
        self.classical = classical
        self.evolution = evolution_of(model, classical=classical)
        self.bounds = largest_rates(model)
        self.multiplicity = mean_multiplicity(self.evolution)
        self.batch_size = batch_size_for(2 * max(self.multiplicity))

    def _mean(self, initial: Initial) -> float:
        return sum(self.multiplicity[flavour == PHI] for flavour in initial)

    def check(self, initial: Initial) -> None:
        check_initial(initial)
        if (mean := self._mean(initial)) > MAX_MULTIPLICITY:
            raise UsageError(
                f"in the continuum these couplings give up to {mean:.3g} particles an event on average, and the limit "
                f"is {MAX_MULTIPLICITY}; use smaller couplings, a larger Shower:epsilon, or a number of steps"
            )

    def sample(self, initial: Initial, events: int, rng: np.random.Generator) -> Histories:
        start = np.array(initial, np.int8)
        seed = rng.integers(2**63)
        room = int(self._mean(initial) * (1.2 * events + 50)) + 100
        while True:
            counts = np.empty(events, np.int64)
            time, emitter, flavour = np.empty(room), np.empty(room, np.int32), np.empty(room, np.int8)
            # A batch that outgrows its arrays is made again from the same seed, so that long events are not lost.
            if _sample(self.evolution, self.bounds, start, np.random.default_rng(seed), counts, time, emitter, flavour):
                break
            room *= 2
        theta = np.exp(-time[: counts.sum()])
        step = np.full(len(theta), -1, np.int32)
        return Histories.from_counts(counts, step, emitter, flavour, initial=len(initial), theta=theta)


def log_likelihood(evolution: Evolution, initial: Flavours, histories: Histories) -> np.ndarray:
    """ln of each event's probability density in the t of its branchings."""
    result = np.empty(len(histories))
    branchings, final = histories.branchings, histories.final
    assert branchings.theta is not None
    time = np.minimum(-np.log(branchings.theta), evolution.span)
    _log_likelihood(
        evolution,
        initial.offsets,
        initial.flavour,
        branchings.offsets,
        time,
        branchings.emitter,
        final.flavour,
        int(final.counts.max(initial=0)),
        result,
    )
    return result


@leaf
def _product(a: Matrix, b: Matrix) -> Matrix:
    return a[0] * b[0] + a[1] * b[2], a[0] * b[1] + a[1] * b[3], a[2] * b[0] + a[3] * b[2], a[2] * b[1] + a[3] * b[3]


@leaf
def _scaled(a: Matrix, factor: float) -> Matrix:
    return a[0] * factor, a[1] * factor, a[2] * factor, a[3] * factor


@leaf
def _row(table: np.ndarray, i: int) -> Matrix:
    return table[i, 0], table[i, 1], table[i, 2], table[i, 3]


@leaf
def _put(table: np.ndarray, i: int, a: Matrix) -> None:
    table[i, 0], table[i, 1], table[i, 2], table[i, 3] = a


@leaf
def _applied(operator: Matrix, state: Matrix, member: int) -> Matrix:
    """The operator on one member of a line: the first is the row index, and the second the column."""
    if member == 0:
        return _product(operator, state)
    return _product(state, (operator[0], operator[2], operator[1], operator[3]))


@leaf
def _norm(state: Matrix, classical: bool) -> float:
    """The total probability."""
    if classical:
        return state[0] + state[1] + state[2] + state[3]
    return state[0] ** 2 + state[1] ** 2 + state[2] ** 2 + state[3] ** 2


@leaf
def _vertex(nodes: np.ndarray, place: float, classical: bool) -> tuple[Matrix, float, float]:
    """G (or its squares), P_f / 4π and P_φ / 4π at a place that is measured in cells."""
    cell = min(int(place), len(nodes) - 2)
    v = place - cell
    u = 1 - v
    g1, g12, g2 = (
        u * nodes[cell, 0] + v * nodes[cell + 1, 0],
        u * nodes[cell, 1] + v * nodes[cell + 1, 1],
        u * nodes[cell, 2] + v * nodes[cell + 1, 2],
    )
    g = (g1 * g1, g12 * g12, g12 * g12, g2 * g2) if classical else (g1, g12, g12, g2)
    return g, u * nodes[cell, 3] + v * nodes[cell + 1, 3], u * nodes[cell, 4] + v * nodes[cell + 1, 4]


@leaf
def _within(series: np.ndarray, place: float) -> Matrix:
    """The propagator from the start of its cell to a place."""
    cell = min(int(place), len(series) - 1)
    v = place - cell
    a, b, c, d = 0.0, 0.0, 0.0, 0.0
    for k in range(series.shape[1] - 1, -1, -1):
        a, b = a * v + series[cell, k, 0], b * v + series[cell, k, 1]
        c, d = c * v + series[cell, k, 2], d * v + series[cell, k, 3]
    return a, b, c, d


@leaf
def _inverse(a: Matrix) -> Matrix:
    return _scaled((a[3], -a[1], -a[2], a[0]), 1 / (a[0] * a[3] - a[1] * a[2]))


@leaf
def _size(a: Matrix) -> float:
    return abs(a[0]) + abs(a[1]) + abs(a[2]) + abs(a[3])


@leaf
def _evolved(u: Matrix, state: Matrix, pair: bool) -> Matrix:
    """One fermion's propagator, on each member of a line."""
    return _product(_product(u, state), (u[0], u[2], u[1], u[3]) if pair else (1.0, 0.0, 0.0, 1.0))


@leaf
def _across(strides: np.ndarray, begin: int, end: int) -> tuple[Matrix, float]:
    """The propagator between two edges, and ln of a factor that was taken out of it to avoid underflow."""
    most = strides.shape[1] - 1
    k = min(end - begin, most)
    u, log = (strides[begin, k, 0], strides[begin, k, 1], strides[begin, k, 2], strides[begin, k, 3]), 0.0
    for edge in range(begin + most, end, most):
        k, size = min(end - edge, most), _size(u)
        further = strides[edge, k, 0], strides[edge, k, 1], strides[edge, k, 2], strides[edge, k, 3]
        u, log = _product(further, _scaled(u, 1 / size)), log + np.log(size)
    return u, log


@kernel
def _sample(
    evolution: Evolution,
    bounds: tuple[float, float],
    initial: np.ndarray,
    rng: np.random.Generator,
    counts: np.ndarray,
    time: np.ndarray,
    emitter: np.ndarray,
    flavour: np.ndarray,
) -> bool:
    """Returns False if the arrays are too short."""
    span, nodes, series, strides, _, classical = evolution
    cells, room = len(series), len(flavour)
    # For each line its state, the edge of a cell to which that is referred, and the slots of its members.
    states, evolved, members = np.empty((room, 4)), np.empty(room, np.int64), np.empty((room, 2), np.int64)
    # Each fermion as 2 × line + member, and each scalar's slot.
    fermions, scalars = np.empty(room, np.int64), np.empty(room, np.int64)
    made = first = 0
    for event in range(len(counts)):
        n, n_lines, n_fermions, n_scalars = len(initial), 0, 0, 0
        if first + n >= room:
            return False
        for slot in range(n):
            flavour[first + slot] = initial[slot]
            if initial[slot] == PHI:
                scalars[n_scalars] = slot
                n_scalars += 1
            else:
                _put(states, n_lines, (1.0, 0.0, 0.0, 0.0) if abs(initial[slot]) == 1 else (0.0, 0.0, 1.0, 0.0))
                evolved[n_lines], members[n_lines, 0], members[n_lines, 1] = 0, slot, -1
                fermions[n_fermions] = 2 * n_lines
                n_fermions += 1
                n_lines += 1
        t = 0.0
        while n_fermions * bounds[0] + n_scalars * bounds[1] > 0:
            trials = n_fermions * bounds[0] + n_scalars * bounds[1]
            t -= np.log(1 - rng.random()) / trials
            if t >= span:
                break
            if first + n >= room:
                return False
            place = t / span * cells
            g, fermion_factor, scalar_factor = _vertex(nodes, place, classical)
            cell, within = min(int(place), cells - 1), _within(series, place)
            if rng.random() * trials < n_fermions * bounds[0]:
                fermion = fermions[int(rng.random() * n_fermions)]
                line, member = fermion // 2, fermion % 2
                u, pair = _across(strides, evolved[line], cell)[0], members[line, 1] >= 0
                state = _evolved(_product(within, u), _row(states, line), pair)
                emitted = _applied(g, state, member)
                accepted = rng.random() * bounds[0] * _norm(state, classical) < fermion_factor * _norm(
                    emitted, classical
                )
                state = _evolved(_inverse(within), emitted if accepted else state, pair)
                _put(states, line, _scaled(state, 1 / _size(state)))
                evolved[line] = cell
                if not accepted:
                    continue
                chosen = members[line, member]
                scalars[n_scalars], flavour[first + n] = n, PHI
                n_scalars += 1
            else:
                if rng.random() * bounds[1] >= scalar_factor * _norm(g, classical):
                    continue
                index = int(rng.random() * n_scalars)
                chosen = scalars[index]
                n_scalars -= 1
                scalars[index] = scalars[n_scalars]
                _put(states, n_lines, _evolved(_inverse(within), g, True))
                evolved[n_lines], members[n_lines, 0], members[n_lines, 1] = cell, chosen, n
                fermions[n_fermions], fermions[n_fermions + 1] = 2 * n_lines, 2 * n_lines + 1
                n_fermions += 2
                n_lines += 1
                flavour[first + chosen] = 1 if rng.random() < 0.5 else -1
                flavour[first + n] = -flavour[first + chosen]
            time[made], emitter[made] = t, chosen
            made += 1
            n += 1
        for line in range(n_lines):
            state = _evolved(_across(strides, evolved[line], cells)[0], _row(states, line), members[line, 1] >= 0)
            result, draw = 0, rng.random() * _norm(state, classical)
            for outcome in range(4):
                if draw >= 0 and state[outcome] != 0:
                    result = outcome
                    draw -= state[outcome] if classical else state[outcome] ** 2
            for member in range(2 if members[line, 1] >= 0 else 1):
                slot = first + members[line, member]
                flavour[slot] = (1 if flavour[slot] > 0 else -1) * (1 + (result >> (1 - member)) % 2)
        counts[event] = n - len(initial)
        first += n
    return True


@leaf
def _scalar_integral(table: np.ndarray, place: float) -> float:
    cell = min(int(place), len(table) - 1)
    v = place - cell
    return table[cell, 0] + v * (table[cell, 1] + v * (table[cell, 2] + v * (table[cell, 3] + v * table[cell, 4])))


@kernel
def _log_likelihood(
    evolution: Evolution,
    initial_offsets: np.ndarray,
    initial: np.ndarray,
    offsets: np.ndarray,
    time: np.ndarray,
    emitter: np.ndarray,
    final: np.ndarray,
    room: int,
    result: np.ndarray,
) -> None:
    span, nodes, series, strides, integral, classical = evolution
    cells = len(series)
    power = 1.0 if classical else 2.0
    states, evolved, members = np.empty((room, 4)), np.empty(room, np.int64), np.empty((room, 2), np.int64)
    # For each slot 2 × line + member, or -1 for a scalar.
    occupant = np.empty(room, np.int64)
    at_end = _scalar_integral(integral, float(cells))
    for event in range(len(result)):
        # The density is exp(log) × factor.
        n, n_lines, log, factor = initial_offsets[event + 1] - initial_offsets[event], 0, 0.0, 1.0
        for slot in range(n):
            kind = abs(initial[initial_offsets[event] + slot])
            occupant[slot] = -1 if kind == PHI else 2 * n_lines
            if kind == PHI:
                log -= at_end
            else:
                _put(states, n_lines, (1.0, 0.0, 0.0, 0.0) if kind == 1 else (0.0, 0.0, 1.0, 0.0))
                evolved[n_lines], members[n_lines, 0], members[n_lines, 1] = 0, slot, -1
                n_lines += 1
        for i in range(offsets[event], offsets[event + 1]):
            place, chosen = time[i] / span * cells, emitter[i]
            g, fermion_factor, scalar_factor = _vertex(nodes, place, classical)
            cell, within = min(int(place), cells - 1), _within(series, place)
            # A scalar is charged its Sudakov factor up to the end when it is made, and repaid when it splits.
            remaining = at_end - _scalar_integral(integral, place)
            if occupant[chosen] < 0:
                log, factor = log + remaining, factor * scalar_factor / 2
                _put(states, n_lines, _evolved(_inverse(within), g, True))
                evolved[n_lines], members[n_lines, 0], members[n_lines, 1] = cell, chosen, n
                occupant[chosen], occupant[n] = 2 * n_lines, 2 * n_lines + 1
                n_lines += 1
            else:
                line = occupant[chosen] // 2
                u, taken = _across(strides, evolved[line], cell)
                pair = members[line, 1] >= 0
                state = _applied(g, _evolved(_product(within, u), _row(states, line), pair), occupant[chosen] % 2)
                state = _evolved(_inverse(within), state, pair)
                size = _size(state) + 1e-100
                _put(states, line, _scaled(state, 1 / size))
                evolved[line], occupant[n] = cell, -1
                log += power * (1 + pair) * taken - remaining
                factor *= fermion_factor * (size if classical else size * size)
            if not 1e-80 < factor < 1e80:
                log, factor = log + np.log(factor), 1.0
            n += 1
        first = initial_offsets[event] + offsets[event]
        for line in range(n_lines):
            u, taken = _across(strides, evolved[line], cells)
            pair = members[line, 1] >= 0
            outcome = 2 * (abs(final[first + members[line, 0]]) - 1)
            outcome += abs(final[first + members[line, 1]]) - 1 if pair else 0
            log += power * ((1 + pair) * taken + np.log(abs(_evolved(u, _row(states, line), pair)[outcome])))
        result[event] = log + np.log(factor)
