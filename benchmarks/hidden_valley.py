"""Pythia's U(1) Hidden Valley shower, and our settings for the same physics."""

from __future__ import annotations

from typing import Any, NamedTuple

import awkward as ak
import numpy as np

import qshower

PHOTON = 4900022
_SHOWER = """
    PartonLevel:ISR=off PartonLevel:MPI=off PartonLevel:Remnants=off HadronLevel:Hadronize=off Print:quiet=on
    HiddenValley:Ngauge=1 HiddenValley:FSR=on HiddenValley:fragment=off 4900101:mWidth=0 4900022:mWidth=0
    Random:setSeed=on Random:seed=1
"""
_PROCESS = """
    Beams:idA=11 Beams:idB=-11 PDF:lepton=off HiddenValley:ffbar2Zv=on PartonLevel:Remnants=on
    4900023:mMin=10 4900023:mWidth=0.1 4900023:onMode=off 4900023:onIfAny=4900101
"""
NO_DECAYS = ["HadronLevel:all=off", "4900022:mayDecay=off"]
DECAYS = [
    "4900022:oneChannel=1 0.4 0 11 -11",
    "4900022:addChannel=1 0.4 0 13 -13",
    "4900022:addChannel=1 0.2 0 211 -211",
    "4900022:mayDecay=on",
    "4900022:tau0=1",
]


class Point(NamedTuple):
    """e⁺e⁻ → f f̄ with one flavour, and a boson that does not split, since Pythia's cannot. All in GeV."""

    alpha: float
    fermion_mass: float
    boson_mass: float
    cutoff: float
    energy: float

    def ours(self) -> dict[str, Any]:
        masses = {"mass_f1": self.fermion_mass, "mass_phi": self.boson_mass, "pTmin": self.cutoff, "eCM": self.energy}
        return {"model": "dark", "matrix": 1, "alpha": self.alpha, "splitting_scalar": 0, "seed": 1, **masses}

    def pythia(self, decays: list[str] = NO_DECAYS, lhe: str | None = None) -> Any:
        """Ready to run, on its own hard events or on those of a file."""
        import pythia8mc

        own = [*_PROCESS.split(), f"Beams:eCM={self.energy}", f"4900023:m0={self.energy}"]
        generator = pythia8mc.Pythia("", False)
        for line in (
            *_SHOWER.split(),
            *(["Beams:frameType=4", f"Beams:LHEF={lhe}", "Check:event=off"] if lhe else own),
            f"HiddenValley:alphaFSR={self.alpha}",
            f"HiddenValley:pTminFSR={self.cutoff}",
            f"4900101:m0={self.fermion_mass}",
            f"4900022:m0={self.boson_mass}",
            *decays,
        ):
            assert generator.readString(line), line
        assert generator.init()
        return generator


POINTS = [
    Point(0.1, 0.5, 0, 1, 1000),
    Point(0.3, 0.5, 0, 1, 1000),
    Point(0.2, 0.4, 0.4, 0.44, 1000),
    Point(0.1, 5, 1, 1.1, 1000),
    Point(0.2, 0.4, 0.4, 0.44, 100),
]


def our_bosons(point: Point, events: int) -> tuple[float, float]:
    """Their mean number, and their share of the energy."""
    particles = qshower.generate(events, **point.ours()).Particle
    bosons = particles[particles.pdgId == PHOTON]
    return ak.sum(ak.num(bosons)) / events, ak.sum(bosons.energy) / events / point.energy


def pythias_bosons(point: Point, events: int) -> tuple[float, float]:
    generator, energies = point.pythia(), []
    for _ in range(events):
        assert generator.next()
        energies += [p.e() for p in generator.event if p.id() == PHOTON and p.isFinal()]
    return len(energies) / events, float(np.sum(energies)) / events / point.energy
