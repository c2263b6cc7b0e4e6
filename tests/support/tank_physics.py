"""The physics again, as A(h) dh/dt = net flow in SciPy, sharing nothing with the library."""

import numpy as np
from scipy.integrate import solve_ivp

# Stands for empty and for full where the surface has no area there.
ALMOST = 1e-8


def cone_area(level, radius=0.1925, height=0.73):
    return np.pi * (radius * level / height) ** 2


def sphere_area(level, diameter):
    return np.pi * level * (diameter - level)


def horizontal_area(level, shape, diameter=2.8, length=5.4):
    if shape == "linear":
        return length * diameter
    shell = 2 * length * np.sqrt(level * (diameter - level))
    return shell + (sphere_area(level, diameter) if shape == "hemisphericalHeads" else 0)


def root(head):
    return np.sign(head) * np.sqrt(np.abs(head))


def levels(rates, start, times, schedule, method="LSODA"):
    """Solve `rates(levels, *inputs)`; the schedule gives the inputs from each of its times on."""
    state = np.atleast_1d(start).astype(float)
    rows = [state]
    ends = [*list(schedule)[1:], times[-1]]
    for (begin, inputs), end in zip(schedule.items(), ends, strict=True):
        # Each piece has its own clock: leaving an apex takes steps of 1e-20 s.
        piece = solve_ivp(
            lambda _, h, *held: rates(h, *held),
            (0, end - begin),
            state,
            args=np.atleast_1d(inputs),
            method=method,
            rtol=1e-10,
            atol=1e-12,
            dense_output=True,
        )
        assert piece.success, piece.message
        rows.extend(piece.sol(times[(times > begin) & (times <= end)] - begin).T)
        state = piece.y[:, -1]
    return np.array(rows).T.squeeze()
