"""§V: Monte Carlo runs, intervals, tables and plots. It needs the extra `afrelay[notebooks]`.

Only the names in `__all__` are a stable interface. The other modules serve the notebooks.
"""

from typing import TYPE_CHECKING, Any

from afrelay.experiments.runner import monte_carlo

if TYPE_CHECKING:
    from afrelay.experiments.drawing import draw_network

__all__ = ["draw_network", "monte_carlo"]


def __getattr__(name: str) -> Any:
    if name == "draw_network":  # imported on demand, so that workers need not load matplotlib
        from afrelay.experiments.drawing import draw_network

        return draw_network
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
