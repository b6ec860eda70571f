"""Small HepMC events, built by hand for the plugin."""

import numpy as np
import pyhepmc


def on_shell(px, py, pz, mass=0.0):
    return np.array([px, py, pz, np.sqrt(px**2 + py**2 + pz**2 + mass**2)])


def total(particles):
    return np.sum([list(p.momentum) for p in particles], axis=0)


def final(event):
    return [p for p in event.particles if p.status == 1]


def event_of(*rows, positions=None):
    """Rows of (code, status, mother's row from 0 or None for the collision, momentum, mass). Beams are added."""
    event, hard = pyhepmc.GenEvent(), pyhepmc.GenVertex((positions or {}).get(None, (0, 0, 0, 0)))
    _, _, pz, energy = sum(row[3] for row in rows if row[2] is None)
    for sign in 1, -1:
        size = (energy + sign * pz) / 2
        hard.add_particle_in(pyhepmc.GenParticle((0, 0, sign * size, size), 2212, 4))
    vertices, particles = {None: hard}, []
    for code, status, mother, momentum, mass in rows:
        particles.append(pyhepmc.GenParticle(tuple(momentum), code, status))
        particles[-1].generated_mass = mass
        if mother not in vertices:
            vertices[mother] = pyhepmc.GenVertex((positions or {}).get(mother, (0, 0, 0, 0)))
            vertices[mother].add_particle_in(particles[mother])
        vertices[mother].add_particle_out(particles[-1])
    for vertex in vertices.values():
        event.add_vertex(vertex)
    return event


def mass_of(p):
    return np.sqrt(p[3] ** 2 - p[:3] @ p[:3])


def parent(code, status, mother, *momenta):
    return code, status, mother, sum(momenta), mass_of(sum(momenta))


def numbers_in(event, name):
    """Those of one of our attributes, which is left out where it would be empty."""
    if name not in event.attributes:
        return []
    value = event.attributes[name]
    return [float(word) for word in (value.astype(str) if hasattr(value, "astype") else str(value)).split()]
