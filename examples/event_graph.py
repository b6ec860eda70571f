"""Draw one event's branching tree with pyhepmc.

Usage: python event_graph.py [event.gv]; then, with Graphviz, dot -Tpdf -O event.gv
"""

import sys

from pyhepmc.view import to_dot

import qshower


def main(path: str = "event.gv") -> None:
    generator = qshower.Generator(steps=4, events=50, seed=1)
    generator.init()
    while generator.next():
        if len(generator.event.emissions) >= 3:
            to_dot(generator.event.to_hepmc3()).save(path)
            print(f"event {generator.event.number} is in {path}")
            return


if __name__ == "__main__":
    main(*sys.argv[1:])
