"""An event generator for the quantum parton shower. The names below are public; the modules are not."""

from qshower.errors import QShowerWarning, RunError, UsageError
from qshower.generator import Generator, generate
from qshower.version import __version__

__all__ = ["Generator", "QShowerWarning", "RunError", "UsageError", "__version__", "generate"]
