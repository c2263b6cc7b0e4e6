"""Metrics and requirements."""

from cosim.validation.assessment import check, evaluate

__all__ = ["check", "evaluate"]
