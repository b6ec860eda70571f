"""The cases that every engine is tested on, and counting outcomes from a file's plain branches."""

from collections import Counter

import awkward as ak
import numpy as np
import uproot

import qshower
from validation import Counts, Law, goodness_of_fit, predict

#: The least p-value that passes. With some 200 tests, a correct program would fail one set of seeds in 50.
P_MIN = 1e-4
FLAVOURS = {4900111: 0, 4900101: 1, 4900102: 2, -4900101: -1, -4900102: -2}

CASES = {
    "paper": {"steps": 5, "initial": "f1"},
    "pair": {"steps": 4, "initial": "f1,f1bar"},
    "mixed": {"steps": 3, "initial": "f2,phi,f1bar"},
    "four": {"steps": 2, "initial": "f1,f2bar,f2,f1bar"},
    "scalar": {"steps": 4, "initial": "phi"},
    "unmixed": {"steps": 4, "initial": "f1,f2bar", "g12": 0},
    "g1<g2": {"steps": 4, "initial": "f1", "g1": 0.7, "g2": 2.2, "g12": -0.8},
    "opposite signs": {"steps": 4, "initial": "f1", "g1": 1, "g2": 0.4, "g12": 1.8},
    "only flips": {"steps": 4, "initial": "f1,phi", "g1": 0, "g2": 0, "g12": 1.5},
    "equal eigenvalues": {"steps": 4, "initial": "f2", "g1": 1.5, "g2": 1.5, "g12": 0},
    "zero eigenvalue": {"steps": 4, "initial": "f1", "g1": 1, "g2": 1, "g12": 1},
    "zero couplings": {"steps": 3, "initial": "f1,phi,f2bar", "g1": 0, "g2": 0, "g12": 0},
    "no splitting": {"steps": 4, "initial": "f1,phi", "splitting_scalar": 0},
    "no emission": {"steps": 3, "initial": "f1,phi,phi", "splitting_fermion": 0},
    "multipliers": {"steps": 4, "initial": "f1", "splitting_fermion": 1.7, "splitting_scalar": 0.3, "epsilon": 0.02},
    "fixed running": {"steps": 4, "initial": "f1", "g1End": -1, "g2End": -0.5, "g12End": -0.5},
}
TURNING = {"g1End": 0.5, "g2End": 2.5, "g12End": -1.5}


def from_root(path, steps):
    """Counts of (history, final particles) in the paper's convention, with nothing but uproot."""
    with uproot.open(path) as file:
        events = file["Events"].arrays(["Particle_pdgId", "Emission_step", "Emission_emitter"])
    width = int(ak.max(ak.num(events.Particle_pdgId)))
    columns = [ak.to_numpy(ak.fill_none(ak.pad_none(events[name], width, clip=True), -1)) for name in events.fields]
    rows = np.hstack(columns).astype(np.int32)
    distinct, numbers = np.unique(rows.view((np.void, rows.strides[0])), return_counts=True)
    counts = Counter()
    for row, n in zip(distinct.view(np.int32).reshape(-1, 3, width).tolist(), numbers.tolist(), strict=True):
        codes, when, who = ([x for x in column if x != -1] for column in row)
        initial = len(codes) - len(when)
        slots = [*range(1, initial + 1), *(initial + 1 + step for step in when)]
        history = [0] * steps
        for step, emitter in zip(when, who, strict=True):
            history[step] = slots[emitter]
        counts[tuple(history), tuple(FLAVOURS[code] for code in codes)] += n
    return Counts.of(counts)


def generated(**settings):
    qshower.Generator(**settings).write("joint.root", force=True)
    return from_root("joint.root", settings["steps"])


def joint_p_value(**settings):
    counts = generated(**settings)
    assert counts.total == settings["events"]
    return goodness_of_fit(counts, predict(Law.of(**settings), "joint")).p_value


def published(shared, steps, g12):
    counts = Counter()
    for line in (shared / "published" / f"counts_steps{steps}_g12_{g12}.csv").read_text().splitlines()[1:]:
        history, slots, count = line.split(",")
        names = qshower.model.flavours.BY_NAME
        counts[tuple(map(int, history.split())), tuple(names[s] for s in slots.split() if s != "-")] += int(count)
    return Counts.of(counts)


def same_events(first, second):
    return first.fields == second.fields and ak.array_equal(first, second, equal_nan=True, dtype_exact=False)
