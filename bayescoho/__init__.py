"""Bayesian spawner-recruit models and population viability analysis for Pacific salmon.

The names in `__all__` are the public interface. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from bayescoho.agencies.analytic.growth import leslie_matrix
    from bayescoho.errors import InputError
    from bayescoho.inference.stored import load_fit
    from bayescoho.workflows.assess import assess
    from bayescoho.workflows.backtest import backtest
    from bayescoho.workflows.calibrate import calibrate
    from bayescoho.workflows.compare import compare
    from bayescoho.workflows.criteria import criteria
    from bayescoho.workflows.figures import plot_curves, plot_risk, plot_spawners
    from bayescoho.workflows.fit import build_model, fit
    from bayescoho.workflows.project import project, simulate
    from bayescoho.workflows.reproduce import reproduce
    from bayescoho.workflows.sources import load_study, read_table

__all__ = [
    "InputError",
    "assess",
    "backtest",
    "build_model",
    "calibrate",
    "compare",
    "criteria",
    "fit",
    "leslie_matrix",
    "load_fit",
    "load_study",
    "plot_curves",
    "plot_risk",
    "plot_spawners",
    "project",
    "read_table",
    "reproduce",
    "simulate",
]

_HOMES = {
    "agencies.analytic.leslie": ("leslie_matrix",),
    "errors": ("InputError",),
    "workflows.figures": ("plot_curves", "plot_risk", "plot_spawners"),
    "inference.stored": ("load_fit",),
    "workflows.assess": ("assess",),
    "workflows.backtest": ("backtest",),
    "workflows.calibrate": ("calibrate",),
    "workflows.compare": ("compare",),
    "workflows.criteria": ("criteria",),
    "workflows.fit": ("build_model", "fit"),
    "workflows.project": ("project", "simulate"),
    "workflows.reproduce": ("reproduce",),
    "workflows.sources": ("load_study", "read_table"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"bayescoho.{module}"), name)
    raise AttributeError(f"module 'bayescoho' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
