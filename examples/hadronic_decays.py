"""Shower here, and let Pythia decay the dark photons to quarks, which it hadronises.

Usage: python hadronic_decays.py [EVENTS]
"""

import sys

import pythia8mc

import qshower

RECIPE = """
    Beams:frameType = 4
    Beams:LHEF = undecayed.lhe
    PDF:lepton = off
    SLHA:allowUserOverride = on
    4900022:oneChannel = 1 1.0 91 1 -1
    4900022:mayDecay = on
    4900022:tau0 = 1
    LesHouches:setLifetime = 2
"""


def main(events: str = "100") -> None:
    run = qshower.Generator(events=events, model="dark", alpha=0.2, mass_phi=3, pTmin=3.3, seed=1).write(
        "undecayed.lhe"
    )
    pythia = pythia8mc.Pythia("", False)
    for line in ["Print:quiet = on", *RECIPE.strip().splitlines()]:
        pythia.readString(line)
    pythia.init()
    accepted, lifetimes, undecayed, hadrons = 0, [], 0, 0
    for _ in range(run.event_count):
        if pythia.next():
            accepted += 1
            last_copies = [p for p in pythia.event if p.id() == 4900022 and p.iBotCopyId() == p.index()]
            lifetimes += [p.tau() for p in last_copies]
            undecayed += sum(p.isFinal() for p in last_copies)
            hadrons += sum(p.isFinal() and p.isHadron() and p.tProd() > 0 for p in pythia.event)
    print(f"Pythia accepted {accepted} of {run.event_count} events, and left {undecayed} dark photons undecayed")
    print(f"{len(lifetimes)} lived {sum(lifetimes) / len(lifetimes):.2f} mm on average; {hadrons} displaced hadrons")


if __name__ == "__main__":
    main(*sys.argv[1:])
