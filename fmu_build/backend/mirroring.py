"""Roots continued to negative radicands as odd functions, for ``runtime/loops.c`` to search by."""

from __future__ import annotations

import casadi
from casadi import SX

from fmu_build.calculus import ROOTS, replace_operations


def with_mirrored_roots(residuals: SX, unknowns: SX, switch: SX) -> SX | None:
    """The same while ``switch`` is 0. At 1, the root of a negative x is minus that of -x.

    None if no root of the unknowns can reach zero, where its slope is infinite.
    """
    steep = []

    def mirrored(root: SX, operands: list[SX]) -> list[SX] | None:
        base, exponent = operands if root.op() != casadi.OP_SQRT else (*operands, SX(0.5))
        if exponent.is_constant() and (float(exponent) < 0 or float(exponent) % 1 == 0):
            return None
        is_regularised = base.op() == casadi.OP_ADD and _never_negative(base)
        if is_regularised or not casadi.depends_on(base, unknowns):
            return None
        steep.append(root)
        side = 1 - 2 * switch * (base < 0)
        return None if _never_negative(base) else [side * (side * base) ** exponent]

    found = replace_operations(residuals, ROOTS, mirrored)
    return found if steep else None


def _never_negative(x: SX, depth: int = 3) -> bool:
    operation = x.op()
    if operation in (casadi.OP_ADD, casadi.OP_MUL, casadi.OP_DIV, casadi.OP_FMAX) and depth:
        known = (_never_negative(x.dep(side), depth - 1) for side in (0, 1))
        return any(known) if operation == casadi.OP_FMAX else all(known)
    return float(x) >= 0 if x.is_constant() else operation in (casadi.OP_FABS, casadi.OP_SQ)
