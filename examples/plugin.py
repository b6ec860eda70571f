"""qshower as one step of another program's loop, which here makes e+ e- -> f1 f1bar with a 1 + cos² θ distribution."""

import numpy as np
import pyhepmc

import qshower

ENERGY, F1 = 500.0, 4900101


def hard_event(number, rng):
    """Stands for any generator that gives a `pyhepmc.GenEvent`. The angular distribution is in the weight."""
    cos, phi = rng.uniform(-1, 1), rng.uniform(0, 2 * np.pi)
    sin = np.sqrt(1 - cos**2)
    momentum = ENERGY * np.array([sin * np.cos(phi), sin * np.sin(phi), cos])
    vertex = pyhepmc.GenVertex()
    for sign in 1, -1:
        vertex.add_particle_in(pyhepmc.GenParticle((0, 0, sign * ENERGY, ENERGY), sign * 11, 4))
        vertex.add_particle_out(pyhepmc.GenParticle((*sign * momentum, ENERGY), sign * F1, 1))
    event = pyhepmc.GenEvent()
    event.add_vertex(vertex)
    event.event_number, event.weights = number, [0.75 * (1 + cos**2)]
    return event


generator = qshower.Generator(steps=5, seed=1)
rng = np.random.default_rng(1)

with pyhepmc.open("plugin.hepmc3", "w") as file:
    for number in range(1, 201):
        showered = generator.shower(hard_event(number, rng))
        file.write(showered)

generator.stat()
