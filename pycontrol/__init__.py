"""Controllers, tuning rules, identification and performance indices."""

from pycontrol.pid import PID

__all__ = ["PID"]
