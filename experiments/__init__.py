"""Ensembles, studies and reports: every command as a Python call."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.commands.calibrate import calibrate
    from experiments.commands.catalogue import list_scenarios
    from experiments.commands.compare import compare, run
    from experiments.commands.converge import converge
    from experiments.commands.fit import fit, preview
    from experiments.commands.optimise import optimise
    from experiments.commands.report import load, report
    from experiments.commands.reproduce import reproduce
    from experiments.commands.sensitivity import sensitivity
    from experiments.commands.solve import solve
    from experiments.commands.sweep import sweep

__all__ = [
    "calibrate",
    "compare",
    "converge",
    "fit",
    "list_scenarios",
    "load",
    "optimise",
    "preview",
    "report",
    "reproduce",
    "run",
    "sensitivity",
    "solve",
    "sweep",
]
_MODULES = {"list_scenarios": "catalogue", "load": "report", "preview": "fit", "run": "compare"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `epiecon --help` loads no numerical library.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"experiments.commands.{_MODULES.get(name, name)}"), name)


def __dir__() -> list[str]:
    return __all__
