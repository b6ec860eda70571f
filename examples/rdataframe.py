"""Count scalars with ROOT's RDataFrame.

Usage: python rdataframe.py [events.root]
"""

import sys

import ROOT


def main(path: str = "events.root") -> None:
    events = ROOT.RDataFrame("Events", path).Define("scalars", "Sum(Particle_pdgId == 4900111)")
    count, mean = events.Count(), events.Mean("scalars")
    total = ROOT.RDataFrame("Runs", path).Sum("sumWeights")
    print(f"{count.GetValue()} events, sum of weights {total.GetValue():g}, {mean.GetValue():.4f} scalars per event")


if __name__ == "__main__":
    main(*sys.argv[1:])
