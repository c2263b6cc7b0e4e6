"""What a sweep keeps of its cases' rows: each variant's envelope, and its few worst cases."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from cosim.sweeps.case import Case, Scales, severity
from cosim.sweeps.outlines import Outline, merged

WORST_KEPT = 3


@dataclass
class Tally:
    """The same whatever the order of the cases, and whether or not one is added twice."""

    scales: Mapping[str | None, Scales]
    cases: dict[int, Case] = field(default_factory=dict)
    envelopes: dict[str | None, Outline] = field(default_factory=dict)
    worst: dict[str | None, dict[int, Outline]] = field(default_factory=dict)

    def add(self, case: Case, outline: Outline | None) -> None:
        self.cases[case.number] = case
        if outline is None:
            return
        variant = case.variant
        self.envelopes[variant] = merged([self.envelopes.get(variant, outline), outline])
        worst = self.worst.get(variant, {}) | {case.number: outline}
        ranked = sorted(worst, key=lambda n: severity(self.cases[n], self.scales[variant]))
        self.worst[variant] = {number: worst[number] for number in ranked[::-1][:WORST_KEPT]}
