"""The engine that the settings name. Each is imported only when it is asked for."""

from __future__ import annotations

from qshower.engines import Context, Engine
from qshower.settings import Settings


def open_engine(settings: Settings, context: Context | None = None) -> Engine:
    name, model = settings["Shower:engine"], settings.model()
    if name == "ibm":
        from qshower.engines.ibm.engine import IBMEngine

        return IBMEngine(settings, context or Context())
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
