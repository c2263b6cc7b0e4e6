"""The exact response of one pole to a held input, on any time grid, in linear time."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def mode_response(pole: complex, delay: float, time: NDArray, input: NDArray) -> NDArray:
    """Solve ``x' = pole x + input(t - delay)`` from ``x = 0``, with no input before the record."""
    from scipy.linalg import get_lapack_funcs

    if pole.imag == 0:
        pole = pole.real
    decay, weight = _transition(pole, np.diff(time))
    # The recurrence is a bidiagonal system, which LAPACK runs through at the speed of C.
    bands = np.zeros((2, len(time)), dtype=decay.dtype, order="F")
    bands[1, :-1] = -decay
    forcing = np.concatenate(([0.0], weight * input[:-1]))
    state = get_lapack_funcs("tbtrs", (bands,))(bands, forcing, uplo="L", diag="U")[0]
    if not delay:
        return state
    earlier = np.maximum(time - delay, time[0])
    row = np.searchsorted(time, earlier, side="right") - 1
    decay, weight = _transition(pole, earlier - time[row])
    return decay * state[row] + weight * input[row]


def _transition(pole: complex, span: NDArray) -> tuple[NDArray, NDArray]:
    growth = np.expm1(pole * span)
    return growth + 1, growth / pole if pole else span
