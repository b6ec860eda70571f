"""The limit of infinitely many steps, for `exact` and `markov`.

There the lines decouple. With t = ln(1/θ), each fermion's amplitudes obey dψ/dt = -A ψ / 2 between emissions,
where A = P_f G² / 4π, and an emission, which comes at the rate ⟨A⟩, multiplies them by G. A pair is born in the
state G, and carries a 2 × 2 matrix of amplitudes. The classical chain is the same with probabilities in place of
amplitudes: A keeps only its diagonal, and G is squared entry by entry.

Branchings are drawn by the veto algorithm, which visits one particle for each trial. So the cost is linear in
the number of particles, and nothing is discretised.
"""

from __future__ import annotations

import numpy as np

from qshower.engines import PaperEngine
from qshower.engines.continuum import sampler
from qshower.engines.continuum.evolution import evolution_of, largest_rates, mean_multiplicity
from qshower.engines.limits import MAX_MULTIPLICITY, batch_size_for, check_initial
from qshower.errors import UsageError
from qshower.model.couplings import Model
from qshower.model.flavours import PHI, Initial
from qshower.model.histories import Histories


class ContinuumEngine(PaperEngine):
    def __init__(self, model: Model, *, classical: bool) -> None:
        self.classical = classical
        self.evolution = evolution_of(model, classical=classical)
        self.bounds = sampler.Bounds(*largest_rates(model))
        self.multiplicity = mean_multiplicity(self.evolution)
        self.batch_size = batch_size_for(2 * max(self.multiplicity))

    def _mean(self, initial: Initial) -> float:
        return sum(self.multiplicity[flavour == PHI] for flavour in initial)

    def check(self, initial: Initial) -> None:
        check_initial(initial)
        if (mean := self._mean(initial)) > MAX_MULTIPLICITY:
            raise UsageError(
                f"in the continuum these couplings give up to {mean:.3g} particles an event on average, and the limit "
                f"is {MAX_MULTIPLICITY}; use smaller couplings, a larger Shower:epsilon, or a number of steps"
            )

    def sample(self, initial: Initial, events: int, rng: np.random.Generator) -> Histories:
        start = np.array(initial, np.int8)
        seed = rng.integers(2**63)
        room = int(self._mean(initial) * (1.2 * events + 50)) + 100
        while True:
            columns = np.empty(room), np.empty(room, np.int32), np.empty(room, np.int8)
            out, work = sampler.Output(np.empty(events, np.int64), *columns), sampler.work_for(room)
            # A batch that outgrows its arrays is made again from the same seed, so that long events are not lost.
            if sampler.sample(self.evolution, self.bounds, start, work, out, np.random.default_rng(seed)):
                break
            room *= 2
        theta = np.exp(-out.time[: out.counts.sum()])
        step = np.full(len(theta), -1, np.int32)
        return Histories.from_counts(out.counts, step, out.emitter, out.flavour, initial=len(initial), theta=theta)
