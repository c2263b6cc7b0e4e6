"""From a System to a Plan, and the loops that execute it."""
