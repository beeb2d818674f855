"""One run: the Mesa models, and the array engine with the same law."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from abm.continuous.agents import Resident
    from abm.continuous.model import CompartmentModel
    from abm.engines import simulate
    from abm.weekly.agents import Person
    from abm.weekly.model import MacroModel

__all__ = ["CompartmentModel", "MacroModel", "Person", "Resident", "simulate"]
_MODULES = {
    "CompartmentModel": "continuous.model",
    "MacroModel": "weekly.model",
    "Person": "weekly.agents",
    "Resident": "continuous.agents",
    "simulate": "engines",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the workers of the `fast` engine never load Mesa.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"abm.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
