"""What can be wrong only with several settings together."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qshower.errors import UsageError
from qshower.model.flavours import FERMIONS, NAMES
from qshower.settings.declarations import DARK, PAPER, PER_PARTICLE, SETTINGS

if TYPE_CHECKING:
    from qshower.settings import Settings

CIRCUITS_ARE_PAPER_ONLY = "the circuits run the paper's model only; Shower:model = dark runs on exact and markov"


def check(settings: Settings) -> None:
    """A setting at its default is never in the way, so that a card may list them all."""
    model, flavours, changed = settings["Shower:model"], settings.flavours, settings.changed()
    if model == DARK and settings["Shower:engine"] not in ("exact", "markov"):
        raise UsageError(f"Shower:engine is {settings['Shower:engine']}, but {CIRCUITS_ARE_PAPER_ONLY}")
    if foreign := [key for key in changed if SETTINGS[key].model not in (None, model)]:
        raise UsageError(
            f"{' and '.join(foreign)} belong{'s' * (len(foreign) == 1)} to Shower:model = "
            f"{PAPER if model == DARK else DARK}, and this run has Shower:model = {model}"
        )

    have = "the paper's model has 2; Shower:model = dark has more"
    if model == DARK:
        have = f"Couplings:matrix has {flavours} flavour{'s' * (flavours > 1)}"
    for name in FERMIONS[flavours:]:
        for key in {f"{group}:{name}" for group in PER_PARTICLE}.intersection(changed):
            raise UsageError(f"{key} is for the flavour {name}, but {have}")
    for flavour in settings["Process:initial"]:
        if abs(flavour) > flavours:
            raise UsageError(f"Process:initial has the flavour {NAMES[flavour]}, but {have}")

    owners: dict[int, str] = {}
    for name in settings.particles:
        if (other := owners.setdefault(code := settings[f"Id:{name}"], name)) != name:
            raise UsageError(f"Id:{other} and Id:{name} must differ, but both are {code}")
    for name, code in settings.masses_by_code.items():
        if settings[f"Id:{name}"] != code:
            raise UsageError(f"{code}:m0 is not the mass of one of this run's particles: {settings.line(f'Id:{name}')}")
