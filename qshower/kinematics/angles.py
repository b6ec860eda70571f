"""The momenta of the paper's model, which has only angles.

In a system's rest frame each branching splits a three-momentum into two that sum to it, with opening angle θ and
|p1| / (|p1| + |p2|) = z. Restoring the system's mass then leaves every θ and z as it was.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hepmc_io.record.events import Emissions, Record
from qshower.kinematics.recoil import (
    Final,
    Hard,
    Showered,
    keep_the_rest,
    lay_out,
    next_system,
    put_back,
    restore_mass,
    room_for_members,
    to_rest_frame,
)
from qshower.kinematics.systems import Systems
from qshower.kinematics.vectors import about_axis, azimuth
from qshower.model.couplings import Model
from qshower.model.flavours import PHI
from qshower.model.histories import Histories, Starts
from qshower.model.species import Species
from qshower.runtime.jit import kernel, leaf, table


class _History(NamedTuple):
    start_offsets: np.ndarray
    start_flavour: np.ndarray
    offsets: np.ndarray
    emitter: np.ndarray
    theta: np.ndarray
    #: Drawn here.
    z: np.ndarray


def opening_angles(model: Model, histories: Histories, rng: np.random.Generator) -> np.ndarray:
    """θ for every branching: log-uniform within its step, unless the engine has given it."""
    branchings = histories.branchings
    if branchings.theta is not None:
        return branchings.theta
    return np.exp((branchings.step + rng.random(len(branchings.step))) * (-model.span / model.steps))


def momenta(
    record: Record,
    systems: Systems,
    starts: Starts,
    histories: Histories,
    theta: np.ndarray,
    species: Species,
    rng: np.random.Generator,
) -> Showered:
    """Give momenta to histories whose masses fit."""
    hard, particles = lay_out(record, systems, starts, histories, species.final_masses(starts, histories), species)
    branchings = histories.branchings
    emissions = Emissions(branchings.offsets, branchings.step, branchings.emitter, theta, np.empty(len(theta)))
    members = room_for_members(record, particles)
    _momenta(
        hard,
        Final(particles.offsets, particles.momentum, particles.mass),
        _History(starts.offsets, starts.flavour, branchings.offsets, branchings.emitter, theta, emissions.z),
        members,
        # For each showering particle: the member that it is, or -1 if it is another system's.
        table(len(members), member=int, is_scalar=int),
        rng,
    )
    return Showered(particles, emissions, hard)


@kernel
def _momenta(
    hard: Hard, final: Final, history: _History, members: np.ndarray, slots: np.ndarray, rng: np.random.Generator
) -> None:
    for event in range(len(hard.offsets) - 1):
        system = next_system(hard, event, -1)
        while system >= 0:
            frame, count = to_rest_frame(hard, event, system, members)
            count = _branch(history, final, event, members, count, slots, rng)
            scale = restore_mass(members, count, frame.mass)
            for k in range(count):
                put_back(hard, final, event, members[k], scale, frame)
            system = next_system(hard, event, system)
        keep_the_rest(hard, final, event)


@leaf
def _branch(
    history: _History,
    final: Final,
    event: int,
    members: np.ndarray,
    count: int,
    slots: np.ndarray,
    rng: np.random.Generator,
) -> int:
    """Replay the branchings of this system's particles, each of which adds a member. Returns the new count."""
    first, begun, out = history.start_offsets[event], history.offsets[event], final.offsets[event]
    initial = history.start_offsets[event + 1] - first
    for slot in range(initial):
        slots[slot].member, slots[slot].is_scalar = -1, history.start_flavour[first + slot] == PHI
    for k in range(count):
        if 0 <= members[k].slot < initial:
            slots[members[k].slot].member, members[k].mass = k, final.mass[out + members[k].slot]
    for b in range(begun, history.offsets[event + 1]):
        slot = initial + b - begun
        emitter, new = slots[history.emitter[b]], slots[slot]
        new.member = -1
        if emitter.member < 0:
            continue
        # z is uniform in φ → f f̄, and has the density 2(1 - z) in f → f φ.
        draw = rng.random()
        history.z[b] = emitter.is_scalar * draw + (1 - emitter.is_scalar) * (1 - np.sqrt(1 - draw))
        new.member, new.is_scalar, emitter.is_scalar = count, 1 - emitter.is_scalar, 0
        members[count].slot, members[count].mass = slot, final.mass[out + slot]
        _split(members[emitter.member], members[count], history.theta[b], history.z[b], azimuth(rng))
        count += 1
    return count


@leaf
def _split(kept: np.record, made: np.record, theta: float, z: float, phi: tuple[float, float]) -> None:
    """Share the three-momentum p of `kept` between the two, at the azimuth with this cosine and sine.

    With |p1| + |p2| = |p| / √(1 - 2z(1 - z)(1 - cos θ)), the first has along and across p the components
    (|p1| + |p2|)² / |p| × z (z + (1 - z) cos θ) and × z (1 - z) sin θ.
    """
    x, y, w = kept.x, kept.y, kept.z
    size = np.sqrt(x * x + y * y + w * w)
    if size > 0:
        # 1 - cos θ by its series, which is exact to rounding for θ ≤ 1 and costs a third of a sine.
        t = theta * theta
        high = 1 / 3628800 - t * (1 / 479001600 - t * (1 / 87178291200 - t * (1 / 20922789888000)))
        versine = t * (1 / 2 - t * (1 / 24 - t * (1 / 720 - t * (1 / 40320 - t * high))))
        inverse, stretch = 1 / size, size / (1 - 2 * z * (1 - z) * versine)
        along = stretch * z * (1 - (1 - z) * versine)
        across = stretch * z * (1 - z) * np.sqrt(versine * (2 - versine))
        u, v = across * phi[0], across * phi[1]
        kept.x, kept.y, kept.z = about_axis(x * inverse, y * inverse, w * inverse, along, u, v)
    made.x, made.y, made.z = x - kept.x, y - kept.y, w - kept.z
