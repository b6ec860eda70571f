"""How far a noisy sample is from the ideal law."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from validation.statistics import Counts

_RESAMPLES = 200


@dataclass(frozen=True)
class Estimate:
    value: float
    #: One standard deviation, from the bootstrap.
    error: float
    #: What an ideal sample of the same size gives on average. Both measures are biased by chance alone.
    ideal: float


def distances(counts: Counts, law: Mapping[Any, float]) -> dict[str, Estimate]:
    """The total variation ½ Σ|p - q| and the classical fidelity (Σ √(pq))² of unweighted counts."""
    values = sorted(law.keys() | counts.sums.keys())
    n, seen = round(counts.total), counts.table(values)[0] / counts.total
    p = np.array([law.get(value, 0.0) for value in values])
    p /= p.sum()
    rng = np.random.default_rng(0)

    def measures(q: np.ndarray) -> tuple[float, float]:
        return float(abs(p - q).sum() / 2), float(np.sqrt(p * q).sum() ** 2)

    again, ideal = (np.array([measures(rng.multinomial(n, q) / n) for _ in range(_RESAMPLES)]) for q in (seen, p))
    found = zip(measures(seen), again.std(axis=0).tolist(), ideal.mean(axis=0).tolist(), strict=True)
    return {name: Estimate(*numbers) for name, numbers in zip(("total_variation", "fidelity"), found, strict=True)}
