"""Tables from which the propagator between any two edges of a row of cells is a few products."""

from __future__ import annotations

import numpy as np

#: The most cells in one entry. Over more, the amplitudes could underflow.
STRIDE = 64


def strides_of(whole: np.ndarray) -> np.ndarray:
    """From the propagator over each cell, those over 0 to STRIDE cells from each edge, as far as there are cells."""
    unit = np.eye(whole.shape[1])
    padded = np.concatenate([whole, np.tile(unit, (STRIDE, 1, 1))])
    strides = [np.tile(unit, (len(whole) + 1, 1, 1))]
    for k in range(STRIDE):
        strides.append(padded[k : k + len(whole) + 1] @ strides[-1])
    return np.stack(strides, axis=1)
