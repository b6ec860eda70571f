"""Parameters of the dark shower that several tests use."""

import awkward as ak
import numpy as np

import qshower

G3 = np.array([[1.5, 0.7, 0], [0.7, 0.5, 0.4], [0, 0.4, -1]])
MASSES = {"mass_f1": 0.1, "mass_f2": 0.5, "mass_f3": 5, "mass_phi": 0.4, "pTmin": 0.5}
THREE = {"matrix": G3, **MASSES}
#: It starts at q = 1000 GeV.
GUN = {"initial": "f1", "eCM": 500}
BOSONS = (4900022, 4900111)


def dark(events, **settings):
    return qshower.generate(events, model="dark", **settings)


def flavours(codes):
    """0 for the boson, and 1 to 8 for fermions and antifermions."""
    return ak.where((codes == BOSONS[0]) | (codes == BOSONS[1]), 0, abs(codes) - 4900100)
