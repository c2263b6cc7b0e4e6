"""A synthetic feed for a production separator."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

CYCLES = 120


class Slugs:
    """A mean flow with a slow swell, slugs of random length and size, and surges.

    Each slug is one period of a sine, 7 to 13 minutes long and 0.5 to 1.5 times ``slug`` high.
    They follow back to back, and repeat after about 20 hours.
    """

    unit = "m3/s"
    dimensions: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("mean", "slug", "surge"), "output"),
        **dict.fromkeys(("surge_times", "surge_length"), "s"),
    }

    def __init__(
        self,
        seed: int = 0,
        mean: float = 0.026,
        slug: float = 0.008,
        surge: float = 0.02,
        surge_times: Sequence[float] = (),
        surge_length: float = 600.0,
    ) -> None:
        generator = np.random.default_rng(seed)
        self.periods = generator.uniform(420, 780, CYCLES)
        self.heights = slug * generator.uniform(0.5, 1.5, CYCLES)
        self.starts = np.concatenate(([0.0], np.cumsum(self.periods)))
        self.seed, self.mean = seed, mean
        self.surge, self.surge_times, self.surge_length = surge, surge_times, surge_length

    def sample(self, times: np.ndarray) -> np.ndarray:
        flow = self.mean * (1 + 0.2 * np.sin(2 * np.pi / 8400 * times))
        repeated = times % self.starts[-1]
        cycle = np.searchsorted(self.starts, repeated, side="right") - 1
        phase = (repeated - self.starts[cycle]) / self.periods[cycle]
        flow += self.heights[cycle] * np.sin(2 * np.pi * phase)
        for start in self.surge_times:
            flow += self.surge * ((start <= times) & (times < start + self.surge_length))
        return flow
