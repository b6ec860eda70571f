"""Write a small Les Houches file, u ū → Z' → f1 f̄1, to have something to shower.

Usage: python hard_events.py [FILE [EVENTS]]
"""

import sys

import numpy as np
import pylhe
import vector

BEAM, MASS = 6800.0, 1000.0
F1, RESONANCE = 4900101, 32


def particle(
    code: int, status: int, mothers: tuple[int, int], colour: tuple[int, int], p: vector.MomentumObject4D
) -> pylhe.LHEParticle:
    mass = MASS if code == RESONANCE else 0.0
    return pylhe.LHEParticle(code, status, *mothers, *colour, p.px, p.py, p.pz, p.energy, mass, 0.0, 9.0)


def event(rng: np.random.Generator) -> pylhe.LHEEvent:
    rapidity = rng.uniform(-1, 1)
    quark, antiquark = (
        vector.obj(px=0.0, py=0.0, pz=sign * MASS / 2 * np.exp(sign * rapidity), mass=0.0) for sign in (1, -1)
    )
    resonance = quark + antiquark
    theta, phi = np.arccos(rng.uniform(-1, 1)), rng.uniform(-np.pi, np.pi)
    fermion = vector.obj(pt=MASS / 2 * np.sin(theta), phi=phi, theta=theta, energy=MASS / 2).boost_p4(resonance)
    particles = [
        particle(2, -1, (0, 0), (501, 0), quark),
        particle(-2, -1, (0, 0), (0, 501), antiquark),
        particle(RESONANCE, 2, (1, 2), (0, 0), resonance),
        particle(F1, 1, (3, 3), (0, 0), fermion),
        particle(-F1, 1, (3, 3), (0, 0), resonance.to_xyzt() - fermion.to_xyzt()),
    ]
    return pylhe.LHEEvent(pylhe.LHEEventInfo(len(particles), 1, 1.0, MASS, 1 / 128, 0.09), particles)


def main(path: str = "hard.lhe", events: str = "200") -> None:
    rng = np.random.default_rng(1)
    beams = pylhe.LHEInitInfo(2212, 2212, BEAM, BEAM, 0, 0, 0, 0, 3, 1)
    init = pylhe.LHEInit(beams, [pylhe.LHEProcInfo(0.5, 0.01, 1.0, 1)], [])
    pylhe.LHEFile(init, (event(rng) for _ in range(int(events)))).tofile(path)


if __name__ == "__main__":
    main(*sys.argv[1:])
