"""The ways a run can go wrong that are not bugs."""

from hepmc_io.errors import QShowerWarning as QShowerWarning


class UsageError(ValueError):
    """The settings, arguments or input ask for something that cannot be done. Exit status 2."""


class RunError(RuntimeError):
    """A run that was set up correctly failed. Exit status 1."""
