"""A model checker for multiple-environment MDPs, on top of Storm."""

from importlib import import_module
from typing import TYPE_CHECKING

from memdp_storm.support.errors import (
    InputError,
    LimitError,
    MemdpError,
    MemdpWarning,
    TimeLimitError,
    UnsupportedError,
)

if TYPE_CHECKING:
    from memdp_storm.api.constructors import from_arrays, from_storm, from_text, load, load_strategy
    from memdp_storm.api.model import Model
    from memdp_storm.api.reports.result import Result
    from memdp_storm.experiments.experiment import experiment
    from memdp_storm.strategy.strategy import Strategy
    from memdp_storm.support.budget import Limits

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "LimitError",
    "Limits",
    "MemdpError",
    "MemdpWarning",
    "Model",
    "Result",
    "Strategy",
    "TimeLimitError",
    "UnsupportedError",
    "experiment",
    "from_arrays",
    "from_storm",
    "from_text",
    "load",
    "load_strategy",
]

# These are imported on first use, so that the package and `--help` start without NumPy and Storm.
_HOMES = {
    **dict.fromkeys(["from_arrays", "from_storm", "from_text", "load", "load_strategy"], "api.constructors"),
    "Limits": "support.budget",
    "Model": "api.model",
    "Result": "api.reports.result",
    "Strategy": "strategy.strategy",
    "experiment": "experiments.experiment",
}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
