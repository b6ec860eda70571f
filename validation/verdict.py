"""The outcome of a validation."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from qshower.version import __version__

FORMAT_VERSION = 1


@dataclass
class Verdict:
    """The outcome of a validation. `samples` and `files` are plain data, as in verdict.json."""

    passed: bool
    alpha: float
    #: What failed, in words.
    failures: list[str] = field(default_factory=list)
    files: list[dict[str, Any]] = field(default_factory=list)
    samples: list[dict[str, Any]] = field(default_factory=list)
    format_version: int = FORMAT_VERSION
    program_version: str = __version__


def coherence_in_words(sample: dict[str, Any]) -> str:
    if not (found := sample["coherence"]):
        return f"coherence is not defined: {sample['no_coherence_because']}"
    return (
        f"coherence {found['value']:.3f} ± {found['error']:.3f} (an ideal sample of this size: "
        f"{found['ideal']:.3f} ± {found['ideal_error']:.3f}; a dephased one: 0)"
    )
