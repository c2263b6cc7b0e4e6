"""Tables of numbers on disk: plant data, and the results of runs."""

from cosim.data.table import read_table

__all__ = ["read_table"]
