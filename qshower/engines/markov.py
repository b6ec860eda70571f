"""The `markov` engine: the classical chain, in which every fermion is an f1 or an f2 at all times."""

from __future__ import annotations

from functools import partial

import numpy as np

from qshower.engines import PaperEngine
from qshower.engines.limits import batch_size_for, check_initial
from qshower.model.couplings import Model
from qshower.model.flavours import PHI, Initial
from qshower.model.histories import Histories
from qshower.runtime.jit import kernel


class MarkovEngine(PaperEngine):
    classical = True

    def __init__(self, model: Model) -> None:
        self.batch_size = batch_size_for(model.steps)
        squares = model.c * model.couplings**2
        # The rate at which a φ, an f1 or an f2 branches into each pair of flavours (i, j), in each step.
        self.channels = np.zeros((model.steps, 3, 4))
        self.channels[:, 0] = model.scalar[:, None] * squares.reshape(-1, 4)
        self.channels[:, 1, :2] = model.fermion[:, None] * squares[:, 0]
        self.channels[:, 2, 2:] = model.fermion[:, None] * squares[:, 1]

    def check(self, initial: Initial) -> None:
        check_initial(initial)

    def sample(self, initial: Initial, events: int, rng: np.random.Generator) -> Histories:
        present = np.empty(3, np.int64)
        fill = partial(_chain, self.channels, self.channels.sum(axis=2), np.array(initial, np.int8), present, rng)
        return Histories.filled_by(fill, events, steps=len(self.channels), initial=len(initial))


@kernel
def _chain(
    channels: np.ndarray,
    rates: np.ndarray,
    initial: np.ndarray,
    present: np.ndarray,
    rng: np.random.Generator,
    counts: np.ndarray,
    step: np.ndarray,
    emitter: np.ndarray,
    flavour: np.ndarray,
) -> None:
    """At most one branching a step, with probability 1 - exp(-R), shared out by rate.

    `present` is room for the numbers of φ, f1 and f2.
    """
    made = first = 0
    for event in range(len(counts)):
        present[0] = present[1] = present[2] = 0
        n = len(initial)
        for i in range(n):
            flavour[first + i] = initial[i]
            present[abs(initial[i])] += 1
        patience = -np.log(1 - rng.random())
        for m in range(len(rates)):
            total = present[0] * rates[m, 0] + present[1] * rates[m, 1] + present[2] * rates[m, 2]
            patience -= total
            if patience >= 0:
                continue
            patience = -np.log(1 - rng.random())
            # Rounding must not choose what has no rate, so the choice stays on the last that has one.
            chosen, draw = 0, rng.random() * total
            for i in range(n):
                if draw >= 0 and rates[m, abs(flavour[first + i])] > 0:
                    chosen = i
                    draw -= rates[m, abs(flavour[first + i])]
            kind = abs(flavour[first + chosen])
            channel, draw = 0, rng.random() * rates[m, kind]
            for i in range(4):
                if draw >= 0 and channels[m, kind, i] > 0:
                    channel = i
                    draw -= channels[m, kind, i]
            present[kind] -= 1
            sign = 1 if (rng.random() < 0.5 if kind == PHI else flavour[first + chosen] > 0) else -1
            flavour[first + chosen] = sign * (1 + channel % 2)
            flavour[first + n] = -sign * (1 + channel // 2) if kind == PHI else PHI
            present[abs(flavour[first + chosen])] += 1
            present[abs(flavour[first + n])] += 1
            step[made], emitter[made] = m, chosen
            made += 1
            n += 1
        counts[event] = n - len(initial)
        first += n
