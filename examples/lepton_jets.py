"""From hard events to a plot: p p → Z' → dark fermions by Pythia, our shower and decays, and lepton jets by FastJet.

Usage: python lepton_jets.py [EVENTS [lepton_jets.png]]
"""

import sys
from pathlib import Path

import awkward as ak
import fastjet
import matplotlib.pyplot as plt
import mplhep
import numpy as np
import pylhe
import pythia8mc

import qshower

CARD = Path(__file__).with_suffix(".cmnd")
HARD_PROCESS = """
    Beams:eCM=13600 HiddenValley:ffbar2Zv=on 4900023:m0=1000 4900023:mWidth=10 4900023:mMin=800 4900023:onMode=off
    4900023:onIfAny=4900101 4900101:m0=0.4 4900101:mWidth=0 PartonLevel:all=off HadronLevel:all=off Print:quiet=on
    Random:setSeed=on Random:seed=1
"""
#: Pythia's statuses for incoming particles and resonances, in Les Houches terms.
STATUSES = {-21: -1, -22: 2}


def write_hard_events(path: str, events: int) -> None:
    pythia = pythia8mc.Pythia("", False)
    for line in HARD_PROCESS.split():
        pythia.readString(line)
    pythia.init()
    made = []
    while len(made) < events:
        if pythia.next():
            # Pythia's record begins with the system and the two beams.
            particles = [as_lhe(pythia.process[i]) for i in range(3, pythia.process.size())]
            made.append(pylhe.LHEEvent(pylhe.LHEEventInfo(len(particles), 1, 1.0, 1000.0, 1 / 128, 0.09), particles))
    info = pythia.infoPython()
    process = pylhe.LHEProcInfo(1e9 * info.sigmaGen(), 1e9 * info.sigmaErr(), 1.0, 1)  # from mb to pb
    beams = pylhe.LHEInitInfo(2212, 2212, 6800.0, 6800.0, 0, 0, 0, 0, 3, 1)
    pylhe.LHEFile(pylhe.LHEInit(beams, [process], []), made).tofile(path)


def as_lhe(p: pythia8mc.Particle) -> pylhe.LHEParticle:
    mothers = max(p.mother1() - 2, 0), max(p.mother2() - 2, p.mother1() - 2, 0)
    momentum = p.px(), p.py(), p.pz(), p.e(), p.m()
    return pylhe.LHEParticle(p.id(), STATUSES.get(p.status(), 1), *mothers, p.col(), p.acol(), *momentum, 0.0, 9.0)


def leptons_in_jets(events: ak.Array) -> ak.Array:
    """For each lepton jet, its number of leptons. It is an anti-kt jet of at least two, with pT above 20 GeV."""
    products = events.Product
    leptons = products[((abs(products.pdgId) == 11) | (abs(products.pdgId) == 13)) & (abs(products.eta) < 2.5)]
    momenta = ak.zip({"px": leptons.px, "py": leptons.py, "pz": leptons.pz, "E": leptons.energy})
    clustering = fastjet.ClusterSequence(momenta, fastjet.JetDefinition(fastjet.antikt_algorithm, 0.4))
    counts = ak.num(clustering.constituent_index(20.0), axis=2)
    return counts[counts >= 2]


def main(events: str = "50000", plot: str = "lepton_jets.png") -> None:
    write_hard_events("zprime.lhe", int(events))
    mplhep.style.use([mplhep.style.ROOT, {"font.size": 15, "legend.fontsize": 13}])
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
    for engine, label, style in (
        ("exact", "With interference", {"color": "#c1272d"}),
        ("markov", "Without", {"color": "#1f66b0", "linestyle": "--"}),
    ):
        jets = leptons_in_jets(qshower.generate(card=CARD, input="zprime.lhe", engine=engine, seed=1))
        per_event, per_jet = ak.to_numpy(ak.num(jets)), ak.to_numpy(ak.flatten(jets))
        print(f"{label}: no lepton jet in {np.mean(per_event == 0):.3f} of events, {per_jet.mean():.2f} leptons a jet")
        for axes, values, edges in (left, per_event, np.arange(7) - 0.5), (right, per_jet, np.arange(1.5, 15, 2)):
            counts = np.histogram(values, edges)[0]
            shares, errors = counts / len(values), np.sqrt(counts) / len(values)
            mplhep.histplot(shares, edges, yerr=errors, ax=axes, label=label, linewidth=2, **style)
    left.set(xlabel="Lepton jets in an event", ylabel="Share of events", ylim=(0, 0.5), xlim=(-0.5, 5.5))
    right.set(xlabel="Leptons in a lepton jet", ylabel="Share of jets", yscale="log", xlim=(1.5, 13.5))
    left.legend(title="$pp \\to Z'$(1 TeV) $\\to f_1 \\bar f_1$")
    figure.savefig(plot, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
