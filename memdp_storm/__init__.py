"""A model checker for multiple-environment MDPs, on top of Storm.

The examples in this package's docstrings use this model, in which one must guess the hidden side of a coin::

    // pennies.prism
    mdp
    env int side in [0..1];
    module guess
      s : [0..2];
      [heads] s=0 -> (s'=(side=0 ? 1 : 2));
      [tails] s=0 -> (s'=(side=1 ? 1 : 2));
      [done]  s>0 -> true;
    endmodule
    label "win" = s=1;
    priorities "even" s=1 : 0; true : 1; endpriorities

They begin after these lines:

    >>> import memdp_storm as ms
    >>> model = ms.load("pennies.prism")
    >>> strategy = model.check('Pmax=? [F "win"]').strategy
"""

from importlib import import_module
from typing import TYPE_CHECKING

from memdp_storm.support.errors import (
    InputError,
    LimitError,
    MemdpError,
    MemdpWarning,
    Place,
    TimeLimitError,
    UnsupportedError,
)

if TYPE_CHECKING:
    from memdp_storm.api.constructors import from_arrays, from_storm, from_text, load, load_strategy
    from memdp_storm.api.model import Model
    from memdp_storm.api.reports.comparison import Comparison, Performance
    from memdp_storm.api.reports.family_info import FamilyInfo
    from memdp_storm.api.reports.info import Info
    from memdp_storm.api.reports.result import Result
    from memdp_storm.api.reports.run import RunReport
    from memdp_storm.api.reports.verification import VerificationReport
    from memdp_storm.api.structure import CommonEndComponent, RevealingTransition
    from memdp_storm.experiments.experiment import experiment
    from memdp_storm.experiments.outcome import Experiment
    from memdp_storm.experiments.points import Point
    from memdp_storm.solvers.answer import Reason, SmallController
    from memdp_storm.strategy.claim import Claim
    from memdp_storm.strategy.controller import Controller
    from memdp_storm.strategy.strategy import Strategy
    from memdp_storm.support.budget import Limits
    from memdp_storm.verifier.simulation import Step

__version__ = "0.2.0"

__all__ = [
    "Claim",
    "CommonEndComponent",
    "Comparison",
    "Controller",
    "Experiment",
    "FamilyInfo",
    "Info",
    "InputError",
    "LimitError",
    "Limits",
    "MemdpError",
    "MemdpWarning",
    "Model",
    "Performance",
    "Place",
    "Point",
    "Reason",
    "Result",
    "RevealingTransition",
    "RunReport",
    "SmallController",
    "Step",
    "Strategy",
    "TimeLimitError",
    "UnsupportedError",
    "VerificationReport",
    "experiment",
    "from_arrays",
    "from_storm",
    "from_text",
    "load",
    "load_strategy",
]

# These are imported on first use, so that the package and `--help` start without NumPy and Storm.
_MODULES = {
    "api.constructors": ["from_arrays", "from_storm", "from_text", "load", "load_strategy"],
    "api.model": ["Model"],
    "api.reports.comparison": ["Comparison", "Performance"],
    "api.reports.family_info": ["FamilyInfo"],
    "api.reports.info": ["Info"],
    "api.reports.result": ["Result"],
    "api.reports.run": ["RunReport"],
    "api.reports.verification": ["VerificationReport"],
    "api.structure": ["CommonEndComponent", "RevealingTransition"],
    "experiments.experiment": ["experiment"],
    "experiments.outcome": ["Experiment"],
    "experiments.points": ["Point"],
    "solvers.answer": ["Reason", "SmallController"],
    "strategy.claim": ["Claim"],
    "strategy.controller": ["Controller"],
    "strategy.strategy": ["Strategy"],
    "support.budget": ["Limits"],
    "verifier.simulation": ["Step"],
}

if not TYPE_CHECKING:

    def __getattr__(name):
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
