"""The momenta of the final particles.

In a system's rest frame each branching splits a three-momentum into two that sum to it, with opening angle θ and
|p1| / (|p1| + |p2|) = z. One factor on all three-momenta then restores the system's mass, which leaves every θ
and z as it was.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hepmc_io.record.columns import Jagged, offsets_of
from hepmc_io.record.events import Emissions, Particles, Record, Status
from qshower.kinematics.systems import GUN, SHOWERS, Systems
from qshower.model.couplings import Model
from qshower.model.flavours import PHI
from qshower.model.histories import Histories
from qshower.model.species import Species
from qshower.runtime.jit import kernel, leaf

FourVector = tuple[float, float, float, float]
_FINAL = int(Status.FINAL)


class Showered(NamedTuple):
    particles: Particles
    emissions: Emissions
    #: For each hard particle, its index among the final particles, or -1.
    slot: np.ndarray
    #: The hard particles' momenta before the recoil of their own system, and those of decayed spectators after it.
    before: np.ndarray
    after: np.ndarray


def opening_angles(model: Model, histories: Histories, rng: np.random.Generator) -> np.ndarray:
    """θ for every branching: log-uniform within its step, unless the engine has given it."""
    branchings = histories.branchings
    if branchings.theta is not None:
        return branchings.theta
    return np.exp((branchings.step + rng.random(len(branchings.step))) * (-model.span / model.steps))


def misfits(systems: Systems, histories: Histories, species: Species) -> np.ndarray:
    """For each event, the mass that was there to share if the final masses exceed it, and 0 if they fit."""
    result = np.zeros(len(systems))
    if not species.mass.any():
        return result
    # Follow each final particle back to the initial one that it came from.
    final, branchings = histories.final, histories.branchings
    initial = final.counts - branchings.counts
    made = final.positions >= initial[final.owners]
    source = np.arange(len(final.flavour))
    source[made] = final.offsets[branchings.owners] + branchings.emitter
    while made[source].any():
        source = source[source]
    rows = np.flatnonzero(systems.showering)
    event = systems.owners[rows]
    system = 2 * systems.offsets[event] + systems.vertex[rows]
    needed = np.bincount(system, np.bincount(source, species.mass[final.flavour], len(source))[~made])[system]
    failed = needed >= systems.room[rows]
    result[event[failed]] = systems.room[rows][failed]
    return result


def shower(
    record: Record,
    systems: Systems,
    histories: Histories,
    theta: np.ndarray,
    species: Species,
    rng: np.random.Generator,
) -> Showered:
    """Give momenta to histories whose masses fit."""
    branchings = histories.branchings
    stable = offsets_of((record.status == Status.FINAL) & (record.end < 0))[record.offsets]
    offsets = stable + branchings.offsets
    total = offsets[-1]
    particles = Particles(offsets, np.empty(total, np.int32), np.empty((total, 4)), np.empty(total))
    emissions = Emissions(branchings.offsets, branchings.step, branchings.emitter, theta, np.empty(len(theta)))
    result = Showered(
        particles,
        emissions,
        np.empty(len(record.pdg), np.int64),
        record.momentum.copy(),
        np.empty_like(record.momentum),
    )
    _shower(
        (record.offsets, record.pdg, record.status, record.end, record.mass, result.slot, result.before, result.after),
        (systems.part, systems.vertex, systems.parent, systems.mass),
        (branchings.offsets, branchings.emitter, theta, emissions.z, histories.final.offsets, histories.final.flavour),
        (offsets, particles.pdg, particles.momentum, particles.mass),
        (species.pdg, species.mass),
        int(Jagged(offsets).counts.max(initial=0) + record.counts.max(initial=0)),
        rng,
    )
    return result


@leaf
def _boosted(p: FourVector, frame: FourVector, mass: float, sense: float) -> FourVector:
    """From the rest frame of `frame` to the lab (sense 1), or the other way (sense -1)."""
    energy = (p[3] * frame[3] + sense * (p[0] * frame[0] + p[1] * frame[1] + p[2] * frame[2])) / mass
    along = sense * (p[3] + energy) / (frame[3] + mass)
    return p[0] + along * frame[0], p[1] + along * frame[1], p[2] + along * frame[2], energy


@leaf
def _split(p: FourVector, theta: float, z: float, cos_phi: float, sin_phi: float) -> FourVector:
    """The three-momentum of the daughter that keeps the fraction z. The fourth component is not used."""
    size = np.sqrt(p[0] * p[0] + p[1] * p[1] + p[2] * p[2])
    if size == 0:
        return p
    inverse = 1 / size
    x, y, w = p[0] * inverse, p[1] * inverse, p[2] * inverse
    # 1 - cos θ by its series, which is exact to rounding for θ ≤ 1 and costs a third of a sine.
    t = theta * theta
    high = 1 / 3628800 - t * (1 / 479001600 - t * (1 / 87178291200 - t * (1 / 20922789888000)))
    versine = t * (1 / 2 - t * (1 / 24 - t * (1 / 720 - t * (1 / 40320 - t * high))))
    stretch = size / (1 - 2 * z * (1 - z) * versine)
    along = stretch * z * (1 - (1 - z) * versine)
    across = stretch * z * (1 - z) * np.sqrt(versine * (2 - versine))
    # Two unit vectors across the parent, with no special case at the poles.
    sign = np.copysign(1.0, w)
    a = -1 / (sign + w)
    u, v = across * cos_phi, across * sin_phi
    return (
        along * x + u * (1 + sign * x * x * a) + v * x * y * a,
        along * y + u * sign * x * y * a + v * (sign + y * y * a),
        along * w - u * sign * x - v * y,
        0.0,
    )


@kernel
def _shower(
    hard: tuple[np.ndarray, ...],
    systems: tuple[np.ndarray, ...],
    history: tuple[np.ndarray, ...],
    final: tuple[np.ndarray, ...],
    species: tuple[np.ndarray, ...],
    size: int,
    rng: np.random.Generator,
) -> None:
    offsets, hard_pdg, status, end, hard_mass, slot, before, after = hard
    part, system, parent, recoil_mass = systems
    history_offsets, emitter, theta, z, flavour_offsets, flavour = history
    final_offsets, pdg, momentum, mass = final
    codes, masses = species
    # The system at hand: (px, py, pz, p², m) of each member in its rest frame, and where that member goes, as a
    # row of the final particles or as -1 - a row of the hard ones. `member` is the way back from a final particle.
    work, target, member = np.empty((size, 5)), np.empty(size, np.int64), np.empty(size, np.int64)
    scalar = np.empty(size, np.int64)
    for event in range(len(offsets) - 1):
        first, last, out = offsets[event], offsets[event + 1], final_offsets[event]
        begun, branchings = history_offsets[event], history_offsets[event + 1] - history_offsets[event]
        showered = flavour_offsets[event + 1] - flavour_offsets[event]
        for j in range(showered):
            kind = flavour[flavour_offsets[event] + j]
            pdg[out + j], mass[out + j] = codes[kind], masses[kind]
        initial, spectators = 0, showered
        for i in range(first, last):
            slot[i] = -1
            if part[i] == SHOWERS or part[i] == GUN:
                slot[i], scalar[initial] = initial, hard_pdg[i] == codes[PHI]
                initial += 1
            elif status[i] == _FINAL and end[i] < 0:
                slot[i], pdg[out + spectators], mass[out + spectators] = spectators, hard_pdg[i], hard_mass[i]
                spectators += 1

        # Outer systems come first, since their recoil moves the inner ones.
        vertex = -1
        while True:
            following = -1
            for i in range(first, last):
                if system[i] > vertex and (following < 0 or system[i] < following):
                    following = system[i]
            if following < 0:
                break
            vertex, frame, gun = following, (0.0, 0.0, 0.0, 0.0), False
            for i in range(first, last):
                if system[i] == vertex:
                    frame = (
                        frame[0] + before[i, 0],
                        frame[1] + before[i, 1],
                        frame[2] + before[i, 2],
                        frame[3] + before[i, 3],
                    )
                    gun = part[i] == GUN
            frame = (0.0, 0.0, 0.0, frame[3]) if gun else frame
            total = np.sqrt(frame[3] ** 2 - frame[0] ** 2 - frame[1] ** 2 - frame[2] ** 2)
            at_rest = frame[0] == 0 and frame[1] == 0 and frame[2] == 0
            for j in range(spectators):
                member[j] = -1
            n = 0
            for i in range(first, last):
                if system[i] == vertex:
                    p = _boosted((before[i, 0], before[i, 1], before[i, 2], before[i, 3]), frame, total, -1.0)
                    work[n, 0], work[n, 1], work[n, 2], work[n, 4] = p[0], p[1], p[2], recoil_mass[i]
                    target[n] = -1 - i
                    if slot[i] >= 0:
                        member[slot[i]], target[n] = n, out + slot[i]
                        if slot[i] < initial:
                            work[n, 4] = mass[target[n]]
                        mass[target[n]] = work[n, 4]
                    n += 1
            # The boost leaves a net momentum of γ² roundings, which would come back as an imbalance in the lab.
            for k in range(0 if at_rest else 3):
                net = 0.0
                for j in range(n):
                    net += work[j, k]
                for j in range(n):
                    work[j, k] -= net / n

            for b in range(branchings):
                chosen, new = emitter[begun + b], initial + b
                k = member[chosen]
                if k < 0:
                    continue
                # z is uniform in φ → f f̄, and has the density 2(1 - z) in f → f φ.
                draw = rng.random()
                z[begun + b] = scalar[chosen] * draw + (1 - scalar[chosen]) * (1 - np.sqrt(1 - draw))
                scalar[chosen], scalar[new] = 0, 1 - scalar[chosen]
                u = v = radius = 2.0
                while radius > 1 or radius == 0:
                    u, v = 2 * rng.random() - 1, 2 * rng.random() - 1
                    radius = u * u + v * v
                p = _split(
                    (work[k, 0], work[k, 1], work[k, 2], 0.0),
                    theta[begun + b],
                    z[begun + b],
                    (u * u - v * v) / radius,
                    2 * u * v / radius,
                )
                work[n, 0], work[n, 1], work[n, 2], work[n, 4] = (
                    work[k, 0] - p[0],
                    work[k, 1] - p[1],
                    work[k, 2] - p[2],
                    mass[out + new],
                )
                work[k, 0], work[k, 1], work[k, 2] = p[0], p[1], p[2]
                member[new], target[n] = n, out + new
                n += 1

            # Solve Σ √(s² p² + m²) = total. The sum is convex in s, so Newton's method falls to it from above.
            length = massive = 0.0
            for k in range(n):
                work[k, 3] = work[k, 0] ** 2 + work[k, 1] ** 2 + work[k, 2] ** 2
                length += np.sqrt(work[k, 3])
                massive += work[k, 4]
            scale = total / length if length > 0 else 1.0
            for _ in range(200 if massive > 0 and length > 0 else 0):
                excess, slope = -total, 0.0
                for k in range(n):
                    energy = np.sqrt(scale * scale * work[k, 3] + work[k, 4] ** 2)
                    excess += energy
                    slope += scale * work[k, 3] / energy if energy > 0 else 0.0
                if excess <= 4e-16 * total:
                    break
                scale -= excess / slope

            for k in range(n):
                energy = np.sqrt(scale * scale * work[k, 3] + work[k, 4] ** 2)
                p = scale * work[k, 0], scale * work[k, 1], scale * work[k, 2], energy
                if not at_rest:
                    p = _boosted(p, frame, total, 1.0)
                    p = p[0], p[1], p[2], np.sqrt(p[0] ** 2 + p[1] ** 2 + p[2] ** 2 + work[k, 4] ** 2)
                if target[k] >= 0:
                    momentum[target[k], 0], momentum[target[k], 1], momentum[target[k], 2], momentum[target[k], 3] = p
                    continue
                # A decayed spectator takes its products along, by a boost along its own line of flight.
                i = -1 - target[k]
                after[i, 0], after[i, 1], after[i, 2], after[i, 3] = p
                old = np.sqrt(work[k, 3])
                if old == 0:
                    continue
                ratio = (energy + scale * old) / (np.sqrt(work[k, 3] + work[k, 4] ** 2) + old)
                sinh = (ratio - 1 / ratio) / (2 * old)
                push = sinh * work[k, 0], sinh * work[k, 1], sinh * work[k, 2], (ratio + 1 / ratio) / 2
                for j in range(first, last):
                    ancestor = parent[j]
                    while ancestor >= 0 and ancestor != i - first:
                        ancestor = parent[first + ancestor]
                    if ancestor >= 0:
                        p = _boosted((before[j, 0], before[j, 1], before[j, 2], before[j, 3]), frame, total, -1.0)
                        before[j, 0], before[j, 1], before[j, 2], before[j, 3] = _boosted(
                            _boosted(p, push, 1.0, 1.0), frame, total, 1.0
                        )

        for i in range(first, last):
            if slot[i] >= 0 and system[i] < 0:
                for k in range(4):
                    momentum[out + slot[i], k] = before[i, k]
