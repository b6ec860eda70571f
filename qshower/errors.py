"""The ways a run can go wrong that are not bugs, and how their messages are put to whoever called.

A message is written once, with the flags of `qshower run`. Python sees keywords in their place, and another command
sees only the flags that it has. `hepmc_io` knows of no command, and writes `force=True`.
"""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Collection
from contextvars import ContextVar
from typing import NamedTuple

from hepmc_io.errors import QShowerWarning as QShowerWarning

#: The flags of the command that is running, or None for a Python program.
CALLER_FLAGS: ContextVar[Collection[str] | None] = ContextVar("caller_flags", default=None)


class _Spelling(NamedTuple):
    python: str
    #: For a command that lacks the flag, if a setting does the same.
    setting: str | None = None


_SPELLINGS = {
    flag: spelling
    for flags, spelling in {
        "--force": _Spelling("force=True"),
        "--engine": _Spelling("engine=", "Shower:engine"),
        "--seed": _Spelling("seed=", "Random:seed"),
        "--part": _Spelling("part=", "Main:part"),
        "-n --events": _Spelling("events=", "Main:numberOfEvents"),
        "-i --input": _Spelling("input="),
        "-o --output": _Spelling("write()"),
        "-j --workers": _Spelling("workers="),
        "--scheduler": _Spelling("client="),
        "--dry-run": _Spelling("`qshower run --dry-run`"),
        "-s --set": _Spelling(""),
    }.items()
    for flag in flags.split()
}
#: Quoted text is the user's own, or a whole command, and stays as it is.
_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*"|`[^`]*`)"""
_VALUE = r"(?<=engine) (?:aer|ibm|exact|markov)\b| \d\w*|(?:(?<=-s)|(?<=--set))(?: [\w:]+=[\w.+-]*\w)+"
_MENTION = re.compile(
    rf"{_QUOTED}|(?P<after>after )?(?<![^\s(])(?P<flag>{'|'.join(_SPELLINGS)}|force=True)"
    rf"(?![\w/=-]|\.\w)(?P<value>{_VALUE})?"
)


def worded(message: str) -> str:
    """The message in the language of the caller."""
    flags = CALLER_FLAGS.get()
    if flags is None:
        return _MENTION.sub(_in_python, message)

    def is_lacking(mention: re.Match[str]) -> bool:
        return mention["flag"] in _SPELLINGS and mention["flag"] not in flags

    def in_command(mention: re.Match[str]) -> str:
        if not is_lacking(mention):
            return "--force" if mention["flag"] == "force=True" else mention[0]
        setting, value = _SPELLINGS[mention["flag"]].setting, (mention["value"] or "").strip()
        if setting:
            return f"{setting} = {value}" if value else setting
        whole = f"`qshower run {mention['flag']}{mention['value'] or ''}`"
        return (mention["after"] or "") + whole

    def can_be_followed(advice: str) -> bool:
        return all(_SPELLINGS[m["flag"]].setting for m in _MENTION.finditer(advice) if is_lacking(m))

    cause, *advice = message.split("; ")
    return _MENTION.sub(in_command, "; ".join([cause, *filter(can_be_followed, advice)]))


def _in_python(mention: re.Match[str]) -> str:
    flag, value = mention["flag"], (mention["value"] or "").strip()
    if flag not in _SPELLINGS:
        return mention[0]
    if flag in ("-s", "--set") and value:
        changes = (change.split("=") for change in value.split())
        spelled = ", ".join(f"{key.replace(':', '_').lower()}={_literal(given)}" for key, given in changes)
    else:
        spelled = _SPELLINGS[flag].python + _literal(value) or "a keyword"
    return f"in {spelled}" if mention["after"] else spelled


def _literal(value: str) -> str:
    """Numbers and placeholders in capitals stand bare, and words are strings."""
    return f'"{value}"' if value.islower() and not re.fullmatch(r"[\d.e+-]+", value) else value


def warn(message: str) -> None:
    """Issue a `QShowerWarning` in the caller's language, from the line of the caller's program that led to it."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in ("qshower", "hepmc_io", "validation"):
        frame, level = frame.f_back, level + 1
    warnings.warn(worded(message), QShowerWarning, stacklevel=level)


class UsageError(ValueError):
    """The settings, arguments or input ask for something that cannot be done. Exit status 2."""

    def __str__(self) -> str:
        return worded(super().__str__())


class RunError(RuntimeError):
    """A run that was set up correctly failed. Exit status 1."""

    def __str__(self) -> str:
        return worded(super().__str__())
