"""The flavours of the two jets from a pair that is born alike. Only with interference can they differ unradiated.

Usage: python flavour_correlation.py [EVENTS [flavour_correlation.png]]
"""

import sys

import awkward as ak
import matplotlib.pyplot as plt
import mplhep
import numpy as np

import qshower

MOST = 8


def main(events: str = "500k", plot: str = "flavour_correlation.png") -> None:
    mplhep.style.use([mplhep.style.ROOT, {"font.size": 15, "legend.fontsize": 13}])
    figure, axes = plt.subplots(figsize=(7, 5), layout="constrained")
    for engine, label, colour in ("exact", "With interference", "#c1272d"), ("markov", "Without", "#1f66b0"):
        sample = qshower.generate(
            events, model="dark", engine=engine, matrix="2 1; 1 1", alpha=0.2, pairState="universal", seed=1
        )
        # The first two particles are the hard fermions, as they end.
        same = ak.to_numpy(sample.Particle.pdgId[:, 0] == -sample.Particle.pdgId[:, 1])
        branchings = np.minimum(ak.to_numpy(ak.num(sample.Emission)), MOST)
        counts = np.bincount(branchings)
        share = np.bincount(branchings, same) / counts
        print(f"{label}: the flavours agree in {share[0]:.3f} of events with no branching, {share[1]:.3f} with one")
        errors = np.sqrt(share * (1 - share) / counts)
        axes.errorbar(np.arange(len(share)), share, errors, fmt="o-", color=colour, label=label)
    axes.set(xlabel=f"Branchings in the event (last point: {MOST} or more)", ylabel="Both jets end in the same flavour")
    axes.set(ylim=(0.4, 1.05))
    axes.legend(title="$f_1 \\bar f_1 + f_2 \\bar f_2$ at 1 TeV, $\\alpha$ = 0.2")
    figure.savefig(plot, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
