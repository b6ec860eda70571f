"""A set of values for the settings, read from cards and written as one."""

from __future__ import annotations

import os
import secrets
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qshower.errors import UsageError
from qshower.settings.cards import read_card, statements
from qshower.settings.declarations import CONTINUUM, COUPLINGS, RUNNING, SETTINGS, Setting, find

if TYPE_CHECKING:
    from qshower.model.couplings import Model

#: In the continuum a function is stored at this many angles, and is linear in ln θ between them.
FUNCTION_NODES = 257


class Settings:
    def __init__(self, card: str = "") -> None:
        self._values = {key: setting.default for key, setting in SETTINGS.items()}
        #: Functions of θ, which become tables once the steps are known.
        self._functions: dict[str, Callable[[float], float]] = {}
        self.read_string(card)

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def read_string(self, text: str, source: str = "") -> None:
        """Apply a card's statements: all of them or, after an error, none."""
        changes = []
        for place, key, value in statements(text, source):
            try:
                changes.append(((setting := find(key)).key, _read(setting, value)))
            except UsageError as error:
                raise UsageError(f"{place}{error}") from None
        self._apply(changes)

    def read_file(self, path: str | os.PathLike[str]) -> None:
        self.read_string(read_card(path), os.fspath(path))

    def update(self, keywords: Mapping[str, Any]) -> None:
        """Set values from Python. None restores the default."""
        changes = []
        for name, value in keywords.items():
            setting = find(name, keyword=True)
            if callable(value) and setting.key not in RUNNING:
                raise UsageError(f"{setting.key} cannot be a function; only {', '.join(RUNNING)} can")
            plain = value if callable(value) else setting.default if value is None else _read(setting, _text(value))
            changes.append((setting.key, plain))
        self._apply(changes)

    def _apply(self, changes: Iterable[tuple[str, Any]]) -> None:
        for key, value in changes:
            # The last word on a coupling wins, whether it is a number, a table or a function.
            base = key.removesuffix("End").removesuffix("Table")
            if base in RUNNING and value is not None:
                self._functions.pop(base, None)
                self._values[base + "Table"] = None
            if callable(value):
                self._functions[key] = value
            else:
                self._values[key] = value

    def varied(self, changes: Iterable[tuple[str, Any]]) -> Settings:
        """A copy with these keys set to these checked values."""
        copy = Settings()
        copy._values, copy._functions = dict(self._values), dict(self._functions)
        copy._apply(changes)
        return copy

    def resolved(self, seed: int | None = None) -> Settings:
        """A copy that a card can hold whole: functions are tables, and a missing seed is this one, or drawn."""
        if self["Random:seed"] is not None:
            return self.tabulated()
        return self.tabulated().varied([("Random:seed", secrets.randbelow(10**12) if seed is None else seed)])

    def tabulated(self) -> Settings:
        """A copy in which functions are tables."""
        changes: list[tuple[str, Any]] = []
        for key, function in self._functions.items():
            values = []
            for theta in (self["Shower:epsilon"] ** x for x in self._points(FUNCTION_NODES)):
                try:
                    values.append(_read(SETTINGS[key], _text(function(theta))))
                except UsageError as error:
                    raise UsageError(f"at theta = {theta:.6g}, {error}") from None
            changes.append((key + "Table", tuple(values)))
        return self.varied(changes)

    def _points(self, nodes: int) -> list[float]:
        """ln θ / ln ε at the middles of the steps or, in the continuum, at this many nodes."""
        steps = self["Shower:steps"]
        return (
            [i / (nodes - 1) for i in range(nodes)] if steps == CONTINUUM else [(m + 0.5) / steps for m in range(steps)]
        )

    def model(self) -> Model:
        import numpy as np

        from qshower.model.couplings import Model

        if self._functions:
            return self.tabulated().model()
        continuum = self["Shower:steps"] == CONTINUUM
        lengths = {key: len(self[key + "Table"]) for key in RUNNING if self[key + "Table"]}
        x = np.array(self._points(max([2, *lengths.values()])))
        for key, length in lengths.items():
            if length != len(x):
                need = "as many as the longest table, and at least 2" if continuum else "one for each step"
                raise UsageError(f"{key}Table has {length} values, but needs {len(x)}: {need}")

        def values(key: str) -> np.ndarray:
            end = self[key + "End"] if key in COUPLINGS else None
            return np.array(self[key + "Table"] or self[key] + (0 if end is None else end - self[key]) * x)

        g1, g2, g12, fermion, scalar = map(values, RUNNING)
        return Model(
            self["Shower:epsilon"], np.stack([g1, g12, g12, g2], axis=1).reshape(-1, 2, 2), fermion, scalar, continuum
        )

    def line(self, key: str) -> str:
        return f"{key} = {SETTINGS[key].kind.write(self[key])}"

    def card(self) -> str:
        """Every setting, so that the card means the same if a default ever changes."""
        return "".join(self.line(key) + "\n" for key in SETTINGS)

    def differences(self, other: Settings) -> list[str]:
        """The keys whose values differ."""
        return [key for key in SETTINGS if self[key] != other[key]]

    def annotated_card(self) -> str:
        entries = []
        for key, setting in SETTINGS.items():
            comment = f"{setting.meaning} Takes {setting.kind.allowed}."
            entries.append(
                f"{textwrap.fill(comment, 100, initial_indent='! ', subsequent_indent='! ')}\n{self.line(key)}\n"
            )
        return "\n".join(entries)


def _read(setting: Setting, text: str) -> Any:
    if not text:
        raise UsageError(f"{setting.key} has no value; it takes {setting.kind.allowed}")
    try:
        return setting.kind.read(text)
    except ValueError as error:
        # Whatever was pasted in place of a device's name may be a secret.
        shown = "that" if setting.key == "IBM:backend" else repr(text[:100])
        hint = f": {error}" if str(error) else ""
        raise UsageError(f"{setting.key} takes {setting.kind.allowed}, not {shown}{hint}") from None


def _text(value: Any) -> str:
    """A Python value as a card would spell it."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        entries = (
            f"{name} " + " ".join(f"{k}={_text(v)}" for k, v in changes.items()) for name, changes in value.items()
        )
        return "; ".join(entries) or "none"
    if isinstance(value, list | tuple):
        return " ".join(map(_text, value))
    return str(value).strip()
