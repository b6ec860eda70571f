"""Les Houches files with the features that real ones have, written without our code."""

from pathlib import Path

import numpy as np
import vector

IDS = "Id:f1=11 Id:f2=13 Id:phi=35"
MASSES = {11: 0.000511, 13: 0.10566, 15: 1.777, 5: 4.8}
HEADER = """<LesHouchesEvents version="3.0">
<header>
<MGVersion>3.5.1</MGVersion>
<initrwgt>
<weightgroup name="scale"><weight id="mu R=2"> muR=2 </weight><weight id="1002"> muR=0.5 </weight></weightgroup>
</initrwgt>
</header>
<init>
2212 2212 6.5E+03 6.5E+03 0 0 247000 247000 -4 1
1.25E+02 3.0E-01 1.0E+00 7
</init>
"""


def decay(rng, parent, first, second):
    m = parent.mass
    size = np.sqrt((m**2 - (first + second) ** 2) * (m**2 - (first - second) ** 2)) / (2 * m)
    theta, phi = np.arccos(rng.uniform(-1, 1)), rng.uniform(-np.pi, np.pi)
    one = vector.obj(pt=size * np.sin(theta), phi=phi, theta=theta, mass=first).to_xyzt().boost_p4(parent)
    return one, parent - one


def event_text(rng, i):
    """In turn Z → ee and Z → μμ beside a gluon, an electron that recoils on a decayed W, and Z → ττ."""
    plus, minus = rng.uniform(300, 900, 2)
    a, b = vector.obj(px=0, py=0, pz=plus, energy=plus), vector.obj(px=0, py=0, pz=-minus, energy=minus)
    rows = [(2, -1, 0, 0, 501, 0, a, 0), (-2, -1, 0, 0, 0, 501 + (i % 4 != 2), b, 0)]
    if i % 4 == 2:
        w, electron = decay(rng, a + b, 80.4, MASSES[11])
        muon, neutrino = decay(rng, w, MASSES[13], 0)
        rows += [(24, 2, 1, 2, 0, 0, w, 80.4), (11, 1, 1, 2, 0, 0, electron, MASSES[11])]
        rows += [(-13, 1, 3, 3, 0, 0, muon, MASSES[13]), (14, 1, 3, 3, 0, 0, neutrino, 0)]
    else:
        code = (11, 13, 0, 15)[i % 4]
        z, gluon = decay(rng, a + b, 91.2, 0)
        rows += [(23, 2, 1, 2, 0, 0, z, 91.2), (21, 1, 1, 2, 501, 502, gluon, 0)]
        leptons = decay(rng, z, MASSES[code], MASSES[code])
        rows += [(sign * code, 1, 3, 3, 0, 0, p, MASSES[code]) for sign, p in zip((1, -1), leptons, strict=True)]
    weight = 139 * rng.uniform(1, 2) * (-1 if i % 5 == 0 else 1)
    lines = [f'<event npLO="{i % 3}">', f"{len(rows)} 7 {weight:+.7E} 9.12E+01 7.5E-03 1.3E-01"]
    for *integers, p, mass in rows:
        numbers = " ".join(f"{x:+.10E}" for x in (p.px, p.py, p.pz, p.energy, mass))
        lines.append(f"{' '.join(map(str, integers))} {numbers} 0.0E+00 9.0E+00")
    lines += [f"#aMCatNLO {i}", "<rwgt>", f'<wgt id="mu R=2"> {1.1 * weight:+.7E} </wgt>']
    lines += [f'<wgt id="1002"> {0.9 * weight:+.7E} </wgt>', "</rwgt>", "</event>", ""]
    return "\n".join(lines)


def lhe_text(events=40):
    rng = np.random.default_rng(1)
    return HEADER + "".join(event_text(rng, i) for i in range(events)) + "</LesHouchesEvents>\n"


def write_lhe(path="hard.lhe", events=40):
    Path(path).write_text(lhe_text(events))
    return path
