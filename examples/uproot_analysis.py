"""Plot each kind of particle's energy, with nothing but uproot and friends.

Usage: python uproot_analysis.py [events.root [energy.png]]
"""

import sys

import awkward as ak
import hist
import matplotlib.pyplot as plt
import mplhep
import uproot


def main(path: str = "events.root", plot: str = "energy.png") -> None:
    with uproot.open(path) as file:
        events = file["Events"].arrays(["weight", "Particle_energy", "Particle_pdgId"])
        total = ak.sum(file["Runs"]["sumWeights"].array())
    weight = ak.broadcast_arrays(events.weight / total, events.Particle_energy)[0]

    mplhep.style.use("ROOT")
    figure, axes = plt.subplots(figsize=(9, 7), layout="constrained")
    for label, code in ("$f_1$", 4900101), ("$f_2$", 4900102), (r"$\phi$", 4900111):
        chosen = abs(events.Particle_pdgId) == code
        energy = hist.Hist.new.Regular(21, 0, 1050, label="Energy [GeV]").Weight()
        energy.fill(ak.flatten(events.Particle_energy[chosen]), weight=ak.flatten(weight[chosen]))
        mplhep.histplot(energy, ax=axes, label=label, w2method="sqrt")
        print(f"{code}: {energy.sum(flow=True).value:.3f} per event")
    axes.set(ylabel="Particles per event", yscale="log")
    axes.legend(loc="upper center", ncols=3)
    figure.savefig(plot)


if __name__ == "__main__":
    main(*sys.argv[1:])
