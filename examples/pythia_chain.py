"""Shower a Les Houches file with qshower, then let Pythia add QCD radiation and hadrons.

Usage: python hard_events.py && python pythia_chain.py [hard.lhe [showered.lhe]]
"""

import sys

import pythia8mc

import qshower


def main(hard: str = "hard.lhe", showered: str = "showered.lhe") -> None:
    run = qshower.Generator(steps=5, seed=1).write(showered, input=hard, force=True)

    pythia = pythia8mc.Pythia("", False)
    for line in "Beams:frameType = 4", f"Beams:LHEF = {showered}", "Print:quiet = on":
        pythia.readString(line)
    if not pythia.init():
        sys.exit("Pythia could not start")
    accepted = ours = hadrons = 0
    for _ in range(run.event_count):
        if pythia.next():
            final = [particle for particle in pythia.event if particle.isFinal()]
            accepted += 1
            ours += sum(particle.idAbs() in (4900101, 4900102, 4900111) for particle in final)
            hadrons += sum(particle.isHadron() and particle.idAbs() < 4900000 for particle in final)
    print(f"Pythia accepted {accepted} of {run.event_count} events")
    print(f"{ours} particles of the shower and {hadrons} hadrons")


if __name__ == "__main__":
    main(*sys.argv[1:])
