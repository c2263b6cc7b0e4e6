"""Pantelides' algorithm: which equations to differentiate, so that the highest derivatives follow.

Pantelides, The Consistent Initialization of Differential-Algebraic Systems. An equation that ties
states together has no unknown to be solved for. It is differentiated, with all the equations that
compete with it, until it has one. That ends if the equations can be matched when a variable and
its derivatives count as one, which the caller must have checked.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

from fmu_build.translation.structural.matching import Matching


class Pantelides:
    def __init__(
        self,
        equations: Iterable[Sequence[int]],
        derivatives: Mapping[int, int],
        new_derivative: Callable[[int], int],
    ) -> None:
        """An equation is its continuous variables. A variable with a derivative counts as known."""
        self.derivatives, self._new_derivative = dict(derivatives), new_derivative
        self.differentiated: dict[int, int] = {}
        """For an equation, the number of its derivative. New ones are numbered on from the last."""
        self._originals: dict[int, int] = {}
        self.matching = Matching(equations, known=self.derivatives)
        for equation in self.matching.left_over:
            self._cover(equation)

    def _cover(self, equation: int) -> None:
        matching, derivatives = self.matching, self.derivatives
        while not matching.assign(equation):
            rivals, unknowns = matching.rivals(equation)
            for unknown in unknowns:
                derivatives[unknown] = self._new_derivative(unknown)
            for rival in rivals:
                self.differentiated[rival] = len(matching.candidates)
                self._originals[self.differentiated[rival]] = self._originals.get(rival, rival)
                matching.candidates.append([derivatives[x] for x in matching.candidates[rival]])
            for unknown in unknowns:
                rival = matching.equation_for.pop(unknown)
                matching.equation_for[derivatives[unknown]] = self.differentiated[rival]
            equation = self.differentiated[equation]

    def offer_state(
        self,
        variable: int,
        rank: Callable[[int], float],
        barred: Collection[int],
        is_linear: Callable[[int], bool],
        is_near: Callable[[int], bool],
    ) -> None:
        """Differentiate an algebraic variable, if it could replace a state of lower rank.

        It must follow from states through none of the barred equations. A nonlinear one must be
        near it, as those of a vessel's medium are, and no derivative may take part: a pressure that
        the flows of a network determine would make a poor state.
        """
        matching = self.matching
        if variable not in matching.equation_for:
            return
        equations, unknowns = matching.rivals(matching.equation_for[variable])
        originals = [self._originals.get(equation, equation) for equation in equations]
        has_rates = not set(self.derivatives.values()).isdisjoint(unknowns)
        if any(
            e in barred or ((has_rates or not is_near(e)) and not is_linear(e)) for e in originals
        ):
            return
        states = (x for e in equations for x in matching.candidates[e] if x in self.derivatives)
        if any(rank(state) < rank(variable) for state in states):
            self.derivatives[variable] = self._new_derivative(variable)
            self._cover(matching.equation_for.pop(variable))
