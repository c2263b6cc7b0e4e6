"""Evaluating expressions: to numbers where they are known, and to CasADi terms elsewhere."""

from __future__ import annotations

import math

from fmu_build.errors import ModelError
from fmu_build.translation import syntax
from fmu_build.translation.flattening import arithmetic, calls, events, overloading, references
from fmu_build.translation.flattening.array_functions import block_matrix, checked_shape
from fmu_build.translation.flattening.components import field_of
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.signatures import Closure
from fmu_build.translation.flattening.values import (
    NUMERIC,
    Term,
    Value,
    array_of,
    common_kind,
    each,
    expect,
    is_array,
    stacked,
    values_of_type,
)


class Evaluation(Context):
    __slots__ = ()

    def value(self, expression: syntax.Expression) -> Value:
        match expression:
            case syntax.Literal(value):
                return value
            case syntax.Reference():
                return references.read(expression, self)
            case syntax.Binary():
                return self._binary(expression)
            case syntax.Call():
                return calls.first_result(expression, self)
            case syntax.Unary(operator, operand):
                value = self.value(operand)
                if operator == "+":
                    return value
                if overloading.owners(value):
                    return overloading.operate(self, operator, value)
                return each(arithmetic.negate if operator == "-" else arithmetic.opposite, value)
            case syntax.Conditional():
                return self._conditional(expression)
            case syntax.Array(items, axis):
                values = [self.value(item) for item in items]
                return stacked(values) if axis is None else block_matrix(axis, values)
            case syntax.Range():
                return self._range(expression)
            case syntax.Comprehension(body, iterators):
                return self._comprehension(body, iterators)
            case syntax.Selection(base, part):
                value = field_of(self.value(base), part.name) if part.name else self.value(base)
                return references.subscripted(value, part.subscripts, self)
            case syntax.End() if self.end is not None:
                return self.end
            case syntax.ImplicitRange():
                return references.implicit_range(expression, self)
            case syntax.PartialApplication(function, named):
                if not isinstance(closure := self.value(function), Closure):
                    raise ModelError(f'"{function}" is not a function.')
                bound = {name: self.value(argument) for name, argument in named}
                return Closure(closure.function, closure.bound | bound)
        raise ModelError("this is not an expression that has a value.")

    def results(self, call: syntax.Call) -> list[Value]:
        return calls.results(call, self)

    def dimension(self, expression: syntax.Expression) -> int:
        if kind := references.index_type(expression, self):
            return len(values_of_type(kind))
        return self.flat.parameters.known(
            expect(self.value(expression), "Integer"), "the size of an array"
        )

    def loop_values(self, expression: syntax.Expression) -> list[Value]:
        if kind := references.index_type(expression, self):
            return values_of_type(kind)
        values = self.value(expression)
        if not is_array(values):
            raise ModelError("a loop needs a vector or a range to run over, such as 1:n.")
        return list(values)

    def _binary(self, expression: syntax.Binary) -> Value:
        operator, left = expression.operator, self.value(expression.left)
        if (operator == "and" and left is False) or (operator == "or" and left is True):
            return left
        earlier = len(self.flat.relations)
        context: Context = self
        if operator in ("and", "or") and isinstance(left, Term):
            # As in "i <= n and x[i] > 0", the right side may fail where it does not matter.
            context = self.given(left if operator == "and" else arithmetic.opposite(left))
        right = context.value(expression.right)
        if overloading.owners(left, right):
            return overloading.operate(self, operator, left, right)
        if operator == "and":
            events.watch_only_while(left, right, self.flat.relations[earlier:])
        if self.call_depth:
            self.flat.count_step()
        if operator in arithmetic.COMPARISONS:
            return events.relation(operator, left, right, self)
        result = arithmetic.binary(operator, left, right)
        if operator[-1] in "/^":
            name = "the division" if operator[-1] == "/" else "the power"
            return self.defined(result, name, left, right)
        return result

    def _conditional(self, expression: syntax.Conditional) -> Value:
        condition = self.condition(expression.condition)

        def both() -> Value:
            then = self.given(condition).value(expression.then)
            otherwise = self.given(arithmetic.opposite(condition)).value(expression.otherwise)
            return self.choose(condition, then, otherwise)

        def one(holds: bool) -> Value:
            return self.value(expression.then if holds else expression.otherwise)

        return self.branch(condition, both, one)

    def _range(self, expression: syntax.Range) -> Value:
        parts = expression.start, expression.step or syntax.Literal(1), expression.stop
        start, step, stop = (
            self.flat.parameters.known(self.value(part), "a range") for part in parts
        )
        if (kind := common_kind(start, stop)) not in NUMERIC:
            if expression.step or kind in ("String", "array", "record"):
                raise ModelError("this is not a range.")
            choices = values_of_type(kind)
            values = choices[choices.index(start) : choices.index(stop) + 1]
            return array_of(values, (len(values),))
        kind = arithmetic.numeric_kind(start, step, stop)
        if step == 0 or not math.isfinite(steps := (stop - start) / step):
            raise ModelError("a range needs finite limits, and a step that is not zero.")
        # So that 0:0.1:0.3 ends at 0.3, as in other tools.
        count = max(math.floor(steps + 1e-13 * (kind == "Real") * max(abs(steps), 1)) + 1, 0)
        shape = checked_shape((count,))
        return array_of((expect(start + i * step, kind) for i in range(count)), shape)

    def _comprehension(self, body: syntax.Expression, iterators: syntax.Iterators) -> Value:
        """The last iterator is the first dimension."""
        if not iterators:
            return self.value(body)
        inner = syntax.Comprehension(body, iterators[:-1])
        return stacked([context.value(inner) for context in self.iterations(iterators[-1:])])
