"""Moved to afrelay.parameters."""

from afrelay.parameters import assignments, check_parameters

__all__ = ["assignments", "check_parameters"]
