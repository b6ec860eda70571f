"""Judging the shots of a circuit."""

from collections import Counter

import numpy as np

from qshower.circuits.decoding import decode
from qshower.settings import Settings
from validation import Counts, Law, goodness_of_fit, predict


def settings_of(**keywords):
    settings = Settings()
    settings.update(keywords)
    return settings


def model_of(**keywords):
    settings = settings_of(**keywords)
    return settings.model(), settings["Process:initial"]


def p_value_of(program, simulation, shots=6000, **case):
    """The joint test, on a simulation without noise."""
    law, rng = Law.of(**case), np.random.default_rng(1)
    histories = decode(program, law.initial, simulation.shots(shots, rng), rng)
    assert len(histories) == shots
    counts, branchings, n = Counter(), histories.branchings, len(law.initial)
    for i in range(shots):
        steps, emitters = branchings.step[branchings.rows(i)], branchings.emitter[branchings.rows(i)]
        history = np.zeros(law.steps, int)
        history[steps] = np.concatenate([np.arange(n), n + steps])[emitters] + 1
        counts[tuple(history.tolist()), tuple(histories.final.flavour[histories.final.rows(i)].tolist())] += 1
    return goodness_of_fit(Counts.of(counts), predict(law, "joint")).p_value
