"""SSP archives (System Structure and Parameterization): reading 1.0 and 2.0, and writing."""

from cosim.ssp.reading import read_ssp

__all__ = ["read_ssp"]
