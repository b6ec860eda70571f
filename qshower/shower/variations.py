"""Weights for other couplings: the ratio of an event's probability under them to that under the nominal ones."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from qshower.engines import Engine
from qshower.errors import UsageError
from qshower.model.couplings import ROUNDING, Model
from qshower.model.histories import Flavours, Histories
from qshower.settings import Settings

Likelihood = Callable[[Flavours, Histories], np.ndarray]


class Variations:
    def __init__(self, settings: Settings, engine: Engine) -> None:
        models = {name: settings.varied(changes).model() for name, changes in settings["Weights:variations"]}
        self.names = list(models)
        self._likelihoods: list[Likelihood] = []
        if not models:
            return
        nominal = settings.model()
        if engine.noisy:
            raise UsageError(
                "Weights:variations cannot be exact on a device, whose noisy events do not follow a known law"
            )
        if engine.classical and not nominal.continuum:
            raise UsageError(
                "Weights:variations cannot be computed exactly for the classical chain with steps, which hides its "
                "intermediate flavours; use Shower:steps = continuum, or make a run for each variation"
            )
        for what, model in [("the nominal couplings", nominal), *((f"variation {n!r}", m) for n, m in models.items())]:
            if not (model.continuum or model.fixed_basis):
                raise UsageError(
                    f"Weights:variations cannot be computed exactly, because the a/b basis of {what} turns from step "
                    "to step; use Shower:steps = continuum with --engine exact, or make a run for each variation"
                )
            allowed = _processes(nominal)
            if new := [name for name, possible in _processes(model).items() if (possible & ~allowed[name]).any()]:
                raise UsageError(
                    f"{what} reaches events that the nominal run cannot make, through {new[0]}; no weight can stand "
                    "in for them, so make a run of its own, or take it as the nominal one"
                )
            self._likelihoods.append(_likelihood(model, classical=engine.classical))

    def ratios(self, initial: Flavours, histories: Histories) -> np.ndarray:
        """A row for each event and a column for each variation."""
        if not self.names:
            return np.empty((len(histories), 0))
        nominal, *others = (likelihood(initial, histories) for likelihood in self._likelihoods)
        return np.exp(np.column_stack(others) - nominal[:, None])


def _likelihood(model: Model, *, classical: bool) -> Likelihood:
    if model.continuum:
        from qshower.engines import continuum
        from qshower.engines.evolution import evolution_of

        return partial(continuum.log_likelihood, evolution_of(model, classical=classical))
    from qshower.engines.likelihood import log_likelihood

    return partial(log_likelihood, model)


def _processes(model: Model) -> dict[str, np.ndarray]:
    """For each elementary process, the steps (or the intervals, in the continuum) in which it has an amplitude."""

    def nonzero(values: np.ndarray, scale: float = 0.0) -> np.ndarray:
        found = abs(values) > ROUNDING * scale
        return found[1:] | found[:-1] if model.continuum else found

    g, scale = model.couplings, float(abs(model.couplings).max())
    processes = {}
    for i, j in (0, 1), (0, 0), (1, 1):
        processes[f"f{i + 1} → f{j + 1} φ"] = nonzero(g[:, i, j], scale) & nonzero(model.fermion)
        processes[f"φ → f{i + 1} f{j + 1}bar"] = nonzero(g[:, i, j], scale) & nonzero(model.scalar)
    # Without an emission the flavour changes through the off-diagonal entry of G², which is g12 (g1 + g2).
    processes["f1 → f2 without an emission"] = processes["f1 → f2 φ"] & nonzero(g[:, 0, 0] + g[:, 1, 1], scale)
    return processes
