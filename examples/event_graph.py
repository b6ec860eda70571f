"""Draw one event's branching tree with pyhepmc.

Usage: python event_graph.py [event.gv]; then, with Graphviz, dot -Tpdf -O event.gv
"""

import sys
from pathlib import Path

from pyhepmc.view import to_dot

import qshower


def main(path: str = "event.gv") -> None:
    # A gun, because pyhepmc needs Python 3.12 to print the charges that `particle` 1.1 gives for electron beams.
    generator = qshower.Generator(steps=4, events=50, seed=1, initial="f1")
    generator.init()
    while generator.next():
        if len(generator.event.emissions) >= 3:
            Path(path).write_text(str(to_dot(generator.event.to_hepmc3())), encoding="utf-8")
            print(f"event {generator.event.number} is in {path}")
            return


if __name__ == "__main__":
    main(*sys.argv[1:])
