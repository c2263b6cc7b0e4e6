"""The second toolchain: OpenModelica, for the whole Modelica language."""

from fmu_build.openmodelica.export import build_fmu
from fmu_build.openmodelica.installation import find_omc, omc_fingerprint

__all__ = ["build_fmu", "find_omc", "omc_fingerprint"]
