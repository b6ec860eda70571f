"""The dark shower's events one by one: their systems, their starting scales, and what their momenta must be."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from validation.events.lineage import TOLERANCE, Lineage, events_with
from validation.events.record import Findings, opening_angles
from validation.law import DarkLaw

#: A starting scale is found with the run's masses, and an input's particle may have had another.
_OTHER_MASS = 0.05


class Systems(NamedTuple):
    """A system is the particles that recoil against each other. No file stores it, so it is found from the momenta."""

    #: For each initial particle, its system's number, and the scale q that it started at.
    number: np.ndarray
    scale: np.ndarray
    #: For each event, whether its momenta have the stored q, z and θ in these systems' frames.
    confirmed: np.ndarray
    #: Whether the file leaves no doubt of the systems. If it does, only `confirmed` tells that they are the right ones.
    certain: bool


def find_systems(lineage: Lineage, law: DarkLaw) -> Systems:
    """Particles that leave one vertex are a system. Without vertices, the whole event is tried as one."""
    batch, graph = lineage.batch, lineage.graph
    jets = lineage.summed(batch.particles.momentum).roots
    homes, number, sizes = np.unique(
        graph.systems if graph else batch.initial.owners, return_inverse=True, return_counts=True
    )
    lone = sizes == 1
    others, momenta, masses = _spectators(lineage, homes, lone)
    system, members = np.concatenate([number, others]), np.vstack([jets, momenta])
    masses = np.concatenate([lineage.mass_of(lineage.initial), masses])

    total = np.column_stack([np.bincount(system, p, len(homes)) for p in members.T]).astype(float)
    # A gun's frame is the laboratory, and it keeps its energy.
    gun = np.bincount(system, minlength=len(homes)) == 1
    total[gun, :3] = 0
    square = (_at_rest(members, total[system])[:, :3] ** 2).sum(axis=1)
    square *= _undone_recoil(system, square, masses, _mass(total))[system] ** 2
    scale = np.sqrt(2 * (square + masses**2 + np.sqrt(square * (square + masses**2))))[: len(jets)]

    resting = _at_rest(batch.particles.momentum, total[number[lineage.jet]] if len(jets) else np.eye(4)[3:])
    gamma = (total[:, 3] / _mass(total))[number]
    confirmed = ~events_with(batch.emissions, ~_momenta_agree(lineage, law, resting, gamma, gun[number]))
    return Systems(number, scale, confirmed, not lineage.run.input_name or bool(graph and graph.has_tree))


def _spectators(lineage: Lineage, homes: np.ndarray, lone: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The system, momentum and mass of each particle that recoils against one that showers alone."""
    particles, graph = lineage.batch.particles, lineage.graph
    if graph:
        home, momentum, ours = graph.start, graph.record.momentum, np.zeros(len(graph.start), bool)
        ours[graph.rows[lineage.showered]] = True
        ours |= graph.ours[graph.end]
    else:
        home, momentum, ours = particles.owners, particles.momentum, lineage.showered
    rows = np.flatnonzero(np.isin(home, homes[lone]) & ~ours)
    return np.searchsorted(homes, home[rows]), momentum[rows], _mass(momentum[rows])


def _mass(p: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(p[:, 3] ** 2 - (p[:, :3] ** 2).sum(axis=1), 0))


def _at_rest(p: np.ndarray, frame: np.ndarray) -> np.ndarray:
    mass = _mass(frame)
    energy = (p[:, 3] * frame[:, 3] - (p[:, :3] * frame[:, :3]).sum(axis=1)) / mass
    return np.column_stack([p[:, :3] - frame[:, :3] * ((p[:, 3] + energy) / (frame[:, 3] + mass))[:, None], energy])


def _undone_recoil(system: np.ndarray, square: np.ndarray, masses: np.ndarray, total: np.ndarray) -> np.ndarray:
    """The s with Σ √(s² p² + m²) = the system's mass, for the masses before the shower, by Newton's method."""
    factor = total / np.bincount(system, np.sqrt(square), len(total))
    for _ in range(40):
        energy = np.sqrt(factor[system] ** 2 * square + masses**2)
        slope = np.bincount(system, factor[system] * square / np.maximum(energy, 1e-300), len(total))
        step = (np.bincount(system, energy, len(total)) - total) / slope
        factor = np.maximum(factor - step, factor / 10)
        if not (abs(step) > 1e-13 * factor).any():
            break
    return factor


def _squared_pt(lineage: Lineage, law: DarkLaw, mass: np.ndarray | float) -> np.ndarray:
    history = lineage.batch.emissions
    z, q = history.z, np.asarray(history.scale, float)
    emission = (1 - z) ** 2 * ((z * q) ** 2 - mass**2) - z * law.boson_mass**2
    return np.where(lineage.splits, (z * (1 - z) * q) ** 2 - mass**2, emission)


def _narrowing(lineage: Lineage, resting: np.ndarray, jets: np.ndarray) -> np.ndarray:
    """A gun's jet that would be heavier than its energy has its kT scaled by f, and then M² - M0² = f (E² - M0²).

    M0 is the mass that the jet would have with no kT.
    """
    rows = np.flatnonzero(lineage.showered)
    jet, p, length = lineage.jet[rows], resting[rows], np.linalg.norm(jets[:, :3], axis=1)
    share = (p[:, 3] + (p[:, :3] * jets[jet, :3]).sum(axis=1) / length[jet]) / (jets[:, 3] + length)[jet]
    least = np.bincount(jet, lineage.batch.particles.mass[rows] ** 2 / share, len(jets))
    return (_mass(jets) ** 2 - least) / (jets[:, 3] ** 2 - least)


def _momenta_agree(
    lineage: Lineage, law: DarkLaw, resting: np.ndarray, gamma: np.ndarray, gun: np.ndarray
) -> np.ndarray:
    """For each branching: z is a share of E + p∥ along the jet, and pT is relative to the parent."""
    history, masses = lineage.batch.emissions, lineage.batch.particles.mass
    kept, made, jets = lineage.summed(resting)
    jet, z = lineage.jet[lineage.kept], history.z
    length = np.linalg.norm(jets[jet, :3], axis=1)
    axis = jets[jet, :3] / length[:, None]
    forward = [p[:, 3] + (p[:, :3] * axis).sum(axis=1) for p in (kept, made)]
    pt = np.linalg.norm(np.cross((1 - z)[:, None] * kept[:, :3] - z[:, None] * made[:, :3], axis), axis=1)
    mass = np.maximum(masses[lineage.kept], masses[lineage.made] * lineage.splits)
    expected = np.sqrt(np.maximum(_squared_pt(lineage, law, mass), law.pt_min**2))
    if gun.any():
        narrowed = expected * _narrowing(lineage, resting, jets)[jet]
        expected = np.where(gun[jet] & (abs(pt - narrowed) < abs(pt - expected)), narrowed, expected)

    # A boost leaves errors of γ² roundings of the energy, and a slow jet's axis magnifies them.
    error = (TOLERANCE + 1e-13 * gamma[jet] ** 2 * jets[jet, 3] / length) * (kept[:, 3] + made[:, 3])
    softer = np.linalg.norm([kept[:, :3], made[:, :3]], axis=2).min(axis=0)
    return (
        (abs(forward[0] - z * sum(forward)) <= error)
        & (abs(pt - expected) <= error + 1e-7 * expected)
        & (abs(opening_angles(kept[:, :3], made[:, :3]) - history.theta) * softer <= error)
    )


def in_the_dark_model(lineage: Lineage, law: DarkLaw, systems: Systems) -> Findings:
    history = lineage.batch.emissions
    q, z = np.asarray(history.scale, float), history.z
    yield (
        "Branchings are in falling order of scale",
        events_with(history, (history.positions > 0) & (q > np.roll(q, 1))),
    )

    ceiling, above = np.full(len(lineage.flavour), np.inf), np.zeros(len(q), bool)
    if systems.certain:
        ceiling[lineage.roots] = systems.scale * (1 + _OTHER_MASS * bool(lineage.run.input_name))
    for rows in lineage.rounds:
        above[rows] = q[rows] > ceiling[lineage.kept[rows]] * (1 + 1e-7)
        ceiling[lineage.kept[rows]], ceiling[lineage.made[rows]] = z[rows] * q[rows], (1 - z[rows]) * q[rows]
    yield "Every particle branches below the scale that it starts at", events_with(history, above)

    # The flavours at a branching are not measured, so the lightest that couple set its limit.
    lightest = np.maximum.outer(law.masses, law.masses)[np.array(law.couplings) != 0].min(initial=np.inf)
    allowed = _squared_pt(lineage, law, lightest) >= law.pt_min**2 - 1e-7 * (z * (1 - z) * q) ** 2
    allowed &= np.where(lineage.splits, law.splitting, law.emission) > 0
    yield "Every branching is an allowed one, above pTmin", events_with(history, ~allowed)
    if systems.certain:
        yield "Momenta have the stored q, z and θ", ~systems.confirmed
