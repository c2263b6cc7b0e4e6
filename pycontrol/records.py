"""A record of a process's input and output, checked for fitting."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

_FEWEST_ROWS = 10


@dataclass(frozen=True)
class Record:
    time: NDArray
    input: NDArray
    output: NDArray

    @classmethod
    def checked(cls, time: ArrayLike, input: ArrayLike, output: ArrayLike) -> Record:
        given = {"time": time, "input": input, "output": output}
        columns = {name: np.asarray(values, dtype=float) for name, values in given.items()}
        record = cls(**columns)
        if any(values.ndim != 1 or len(values) != record.time.size for values in columns.values()):
            shapes = ", ".join(f"{name} {values.shape}" for name, values in columns.items())
            raise ValueError(f"time, input and output must be lists of one length, not {shapes}")
        if len(record.time) < _FEWEST_ROWS:
            raise ValueError(f"a fit needs {_FEWEST_ROWS} rows or more, not {len(record.time)}")
        for name, values in columns.items():
            if (bad := np.flatnonzero(~np.isfinite(values))).size:
                raise ValueError(f"{name}[{bad[0]}] is {values[bad[0]]}: remove or fill that row")
        if (backwards := np.flatnonzero(np.diff(record.time) < 0)).size:
            raise ValueError(f"time goes backwards at time[{backwards[0] + 1}]")
        if record.duration == 0:
            raise ValueError("time never advances")
        return record

    @property
    def duration(self) -> float:
        return float(self.time[-1] - self.time[0])

    def thinned(self, rows: int) -> Record:
        """At most so many rows, evenly spaced, with the input's integral kept."""
        if len(self.time) <= rows:
            return self
        time = np.linspace(self.time[0], self.time[-1], rows)
        integral = np.concatenate(([0.0], np.cumsum(self.input[:-1] * np.diff(self.time))))
        means = np.diff(np.interp(time, self.time, integral)) / np.diff(time)
        output = np.interp(time, self.time, self.output)
        return Record(time, np.append(means, self.input[-1]), output)
