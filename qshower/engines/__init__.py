"""Engines sample histories and final flavours. They know nothing of momenta or files."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    import numpy as np

    from qshower.flavours import Initial
    from qshower.histories import Histories
    from qshower.model import Model
    from qshower.settings import Settings


class Engine(Protocol):
    #: Events in one batch. Batches are seeded separately, so this may depend on the settings alone.
    batch_size: int

    def check(self, initial: Initial) -> None:
        """Raise `UsageError` if a shower from these particles is beyond the engine."""

    def sample(self, initial: Initial, events: int, rng: np.random.Generator) -> Histories:
        """Independent showers from these particles, in no particular order."""


def local_engine(settings: Settings, model: Model) -> Engine:
    """The engine that the settings name, if it is not `ibm`. Each is imported only when it is asked for."""
    name = settings["Shower:engine"]
    if name == "aer":
        from qshower.engines.aer import AerEngine

        return AerEngine(model, settings["Circuit:algorithm"], settings["Aer:method"])
    if model.continuum:
        from qshower.engines.continuum import ContinuumEngine

        return ContinuumEngine(model, classical=name == "markov")
    if name == "markov":
        from qshower.engines.markov import MarkovEngine

        return MarkovEngine(model)
    from qshower.engines.exact import ExactEngine

    return ExactEngine(model)
