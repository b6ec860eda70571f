"""Interference in a jet observable: the mass of the leading anti-kt jet, in the continuum, with a band.

Usage: python jets.py [EVENTS [jet_mass.png]]
"""

import sys

import awkward as ak
import fastjet
import hist
import matplotlib.pyplot as plt
import mplhep
import numpy as np

import qshower

EDGES = np.linspace(-4, 0, 17)


def log_mass_ratio(events: ak.Array) -> np.ndarray:
    """log10(m / E) of the most energetic jet, with all that is lighter than the axis in its first bin."""
    particles = events.Particle
    momenta = ak.zip({"px": particles.px, "py": particles.py, "pz": particles.pz, "E": particles.energy})
    jets = fastjet.ClusterSequence(momenta, fastjet.JetDefinition(fastjet.antikt_algorithm, 0.4)).inclusive_jets()
    leading = ak.firsts(jets[ak.argmax(jets.E, axis=1, keepdims=True)])
    ratio_squared = 1 - (leading.px**2 + leading.py**2 + leading.pz**2) / leading.E**2
    return np.log10(np.maximum(ak.to_numpy(ratio_squared), 1.01e-8)) / 2


def shares(values: np.ndarray, weights: ak.Array) -> np.ndarray:
    return hist.Hist.new.Variable(EDGES).Double().fill(values, weight=weights).values() / ak.sum(weights)


def main(events: str = "200k", plot: str = "jet_mass.png") -> None:
    common = qshower.Generator(events=events, steps="continuum", initial="f1", seed=1)
    common.set(engine="exact", variations="up g12=1.1; down g12=0.9")
    quantum = common.generate()
    common.set(engine="markov", variations=None)
    classical = common.generate()

    values = log_mass_ratio(quantum)
    central, *varied = (shares(values, quantum[name]) for name in ("weight", "weight_up", "weight_down"))
    baseline = shares(log_mass_ratio(classical), classical.weight)
    low, high = np.min([central, *varied], axis=0), np.max([central, *varied], axis=0)
    print(
        f"massless leading jets: quantum {central[0]:.3f} ({low[0]:.3f} to {high[0]:.3f}), classical {baseline[0]:.3f}"
    )

    mplhep.style.use([mplhep.style.ROOT, {"font.size": 15, "legend.fontsize": 13}])
    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 6.5), height_ratios=[5, 2], layout="constrained")
    for axes, scale in (top, 1), (bottom, np.where(baseline > 0, baseline, np.nan)):
        axes.stairs(
            high / scale, EDGES, baseline=low / scale, fill=True, color="#f2b134", label=r"$g_{12} = 1 \pm 0.1$"
        )
        axes.stairs(central / scale, EDGES, baseline=None, color="#c1272d", linewidth=2, label="Quantum")
        axes.stairs(
            baseline / scale, EDGES, baseline=None, color="#1f66b0", linewidth=2, linestyle="--", label="Classical"
        )
    top.set(ylabel="Share of events", ylim=(0, None))
    top.legend(title="One $f_1$ of 1 TeV, continuum\nanti-$k_t$, $R$ = 0.4", loc="upper center")
    bottom.set(xlabel=r"$\log_{10}(m/E)$ of the leading jet; first bin: all lighter", ylabel="Ratio", xlim=(-4, -0.5))
    figure.savefig(plot, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
