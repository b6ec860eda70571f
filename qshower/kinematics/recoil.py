"""What both ways of building momenta share: a system goes to its rest frame, gets its mass back, and returns.

A system's *members* are the three-momenta, each with a mass, that one factor s scales until

    Σ √(s² p² + m²) = the system's mass.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hepmc_io.record.columns import offsets_of
from hepmc_io.record.events import Emissions, Particles, Record, Status
from qshower.kinematics.systems import GUN, Systems
from qshower.kinematics.vectors import FourVector, boosted, plus, read, write
from qshower.model.histories import Histories, Starts
from qshower.model.species import Species
from qshower.runtime.jit import leaf, table


class Hard(NamedTuple):
    """A row for each particle of the hard events. `system`, `part` and `parent` are those of `Systems`."""

    offsets: np.ndarray
    system: np.ndarray
    part: np.ndarray
    parent: np.ndarray
    #: The mass with which it recoils.
    mass: np.ndarray
    #: Its index among its event's final particles, or -1.
    slot: np.ndarray
    #: Its momentum before the recoil of its own system and, if it is a spectator that decayed, after that.
    before: np.ndarray
    after: np.ndarray


class Final(NamedTuple):
    offsets: np.ndarray
    momentum: np.ndarray
    mass: np.ndarray


class Frame(NamedTuple):
    """A system's momentum in the lab. A gun's frame is the lab itself, and its energy stands for its mass."""

    momentum: FourVector
    mass: float
    moves: bool


class Showered(NamedTuple):
    particles: Particles
    emissions: Emissions
    hard: Hard


def lay_out(
    record: Record, systems: Systems, starts: Starts, histories: Histories, masses: np.ndarray, species: Species
) -> tuple[Hard, Particles]:
    """Number the final particles: those of the histories, which have these masses, then the spectators."""
    showered, showering = histories.final, systems.showering
    watching = (record.status == Status.FINAL) & (record.end < 0) & ~showering
    slot = np.full(len(showering), -1)
    slot[np.flatnonzero(showering)] = starts.positions
    offsets, pdg, mass = showered.offsets, species.pdg.take(showered.flavour), masses
    if len(rows := np.flatnonzero(watching)):
        earlier, event = offsets_of(watching)[record.offsets], record.owners[rows]
        slot[rows] = showered.counts[event] + np.arange(len(rows)) - earlier[event]
        offsets, places = offsets + earlier, offsets[event + 1]
        pdg = np.insert(pdg, places, record.pdg[rows])
        mass = np.insert(mass, places, np.where(systems.vertex[rows] < 0, record.mass[rows], systems.mass[rows]))
    before, after = record.momentum.copy(), np.empty(record.momentum.shape)
    hard = Hard(record.offsets, systems.vertex, systems.part, systems.parent, systems.mass, slot, before, after)
    return hard, Particles(offsets, pdg, np.empty((len(pdg), 4)), mass)


def room_for_members(record: Record, particles: Particles) -> np.ndarray:
    """`square` is p², `slot` the member's index among the final particles or -1, and `row` its hard particle."""
    most = int(particles.counts.max(initial=0) + record.counts.max(initial=0))
    return table(most, x=float, y=float, z=float, square=float, mass=float, slot=int, row=int)


@leaf
def next_system(hard: Hard, event: int, previous: int) -> int:
    """Outer systems come first, since their recoil moves the inner ones. After the last comes -1."""
    following = -1
    for i in range(hard.offsets[event], hard.offsets[event + 1]):
        if hard.system[i] > previous and (following < 0 or hard.system[i] < following):
            following = hard.system[i]
    return following


@leaf
def to_rest_frame(hard: Hard, event: int, system: int, members: np.ndarray) -> tuple[Frame, int]:
    """Make the system's particles its members. Returns its frame, and their number."""
    total, gun, count = FourVector(0.0, 0.0, 0.0, 0.0), False, 0
    for i in range(hard.offsets[event], hard.offsets[event + 1]):
        if hard.system[i] == system:
            total, gun = plus(total, read(hard.before, i)), hard.part[i] == GUN
            member = members[count]
            member.row, member.slot, member.mass = i, hard.slot[i], hard.mass[i]
            count += 1
    total = FourVector(0.0, 0.0, 0.0, total.e) if gun else total
    mass = np.sqrt(total.e * total.e - total.x * total.x - total.y * total.y - total.z * total.z)
    moves = total.x != 0 or total.y != 0 or total.z != 0
    net = FourVector(0.0, 0.0, 0.0, 0.0)
    for k in range(count):
        member = members[k]
        p = boosted(read(hard.before, member.row), total, mass, -1.0)
        member.x, member.y, member.z = p.x, p.y, p.z
        net = plus(net, p)
    # The boost leaves a net momentum of γ² roundings, which would come back as an imbalance in the lab.
    for k in range(count if moves else 0):
        member = members[k]
        member.x, member.y, member.z = member.x - net.x / count, member.y - net.y / count, member.z - net.z / count
    return Frame(total, mass, moves), count


@leaf
def restore_mass(members: np.ndarray, count: int, mass: float) -> float:
    """The s with Σ √(s² p² + m²) = mass. The sum is convex in s, so Newton's method falls to it from above."""
    length = massive = 0.0
    for k in range(count):
        member = members[k]
        member.square = member.x * member.x + member.y * member.y + member.z * member.z
        length += np.sqrt(member.square)
        massive += member.mass
    scale = mass / length if length > 0 else 1.0
    for _ in range(200 if massive > 0 and length > 0 else 0):
        excess, slope = -mass, 0.0
        for k in range(count):
            member = members[k]
            energy = np.sqrt(scale * scale * member.square + member.mass * member.mass)
            excess += energy
            slope += scale * member.square / energy if energy > 0 else 0.0
        if excess <= 4e-16 * mass:
            break
        scale -= excess / slope
    return scale


@leaf
def to_lab(p: FourVector, mass: float, frame: Frame) -> FourVector:
    """The energy is taken from the mass shell again, where the boost has rounded it."""
    if not frame.moves:
        return p
    p = boosted(p, frame.momentum, frame.mass, 1.0)
    return FourVector(p.x, p.y, p.z, np.sqrt(p.x * p.x + p.y * p.y + p.z * p.z + mass * mass))


@leaf
def put_back(hard: Hard, final: Final, event: int, member: np.record, scale: float, frame: Frame) -> None:
    """Give a member its scaled momentum, in the lab."""
    energy = np.sqrt(scale * scale * member.square + member.mass * member.mass)
    p = to_lab(FourVector(scale * member.x, scale * member.y, scale * member.z, energy), member.mass, frame)
    if member.slot >= 0:
        write(final.momentum, final.offsets[event] + member.slot, p)
        return
    write(hard.after, member.row, p)
    if member.square > 0:
        _carry_decay_along(hard, event, member, scale, energy, frame)


@leaf
def _carry_decay_along(hard: Hard, event: int, member: np.record, scale: float, energy: float, frame: Frame) -> None:
    """A spectator's descendants follow it by a boost along its line of flight, with e^y = (E + p)' / (E + p)."""
    first, old = hard.offsets[event], np.sqrt(member.square)
    ratio = (energy + scale * old) / (np.sqrt(member.square + member.mass * member.mass) + old)
    sinh = (ratio - 1 / ratio) / (2 * old)
    push = FourVector(sinh * member.x, sinh * member.y, sinh * member.z, (ratio + 1 / ratio) / 2)
    for i in range(first, hard.offsets[event + 1]):
        ancestor = hard.parent[i]
        while ancestor >= 0 and first + ancestor != member.row:
            ancestor = hard.parent[first + ancestor]
        if ancestor >= 0:
            resting = boosted(read(hard.before, i), frame.momentum, frame.mass, -1.0)
            write(hard.before, i, boosted(boosted(resting, push, 1.0, 1.0), frame.momentum, frame.mass, 1.0))


@leaf
def keep_the_rest(hard: Hard, final: Final, event: int) -> None:
    """Final particles outside every system are as they were, or as a recoiling ancestor left them."""
    for i in range(hard.offsets[event], hard.offsets[event + 1]):
        if hard.slot[i] >= 0 and hard.system[i] < 0:
            write(final.momentum, final.offsets[event] + hard.slot[i], read(hard.before, i))
