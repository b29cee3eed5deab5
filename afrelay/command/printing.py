"""Moved to afrelay.printing."""

from afrelay.printing import say

__all__ = ["say"]
