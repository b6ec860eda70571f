"""From a card's text or a Python object to a setting's checked value."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from qshower.errors import UsageError
from qshower.settings.declarations import Setting


def from_text(setting: Setting, text: str) -> Any:
    if not text:
        raise UsageError(f"{setting.key} has no value; it takes {setting.kind.allowed}")
    try:
        return setting.kind.read(text)
    except ValueError as error:
        # Whatever was pasted in place of a device's name may be a secret.
        shown = "that" if setting.key == "IBM:backend" else repr(text[:100])
        hint = f": {error}" if str(error) else ""
        raise UsageError(f"{setting.key} takes {setting.kind.allowed}, not {shown}{hint}") from None


def from_python(setting: Setting, value: Any) -> Any:
    if setting.key.startswith(("Weights:", "Decay:")) and isinstance(value := _plain(value), list):
        # Each item is an entry, unless the items are the words of a single one.
        whole = all(isinstance(item, Mapping | list) or re.search(r"\S\s+\S", str(item)) for item in value)
        return from_text(setting, ("; " if whole else " ").join(map(_text, value)) or "none")
    return from_text(setting, _text(value))


def _plain(value: Any) -> Any:
    """With lists in place of arrays and tuples, and Python's numbers in place of NumPy's."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _text(value: Any, between_rows: str = "; ") -> str:
    """A Python value as a card would spell it."""
    value = _plain(value)
    if isinstance(value, Mapping):
        return "; ".join(f"{name} {_changes(changes)}" for name, changes in value.items()) or "none"
    if isinstance(value, list):
        rows = all(isinstance(item, list) for item in value)
        return (between_rows if rows else " ").join(_text(item, " ") for item in value)
    return str(value).strip()


def _changes(changes: Any) -> str:
    if not isinstance(changes, Mapping):
        return _text(changes)
    return " ".join(f"{name}={_text(value).rstrip(';')}" for name, value in changes.items())
