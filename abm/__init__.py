"""One run: the Mesa models, and the array engine with the same law."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from abm.agents import Government, Person
    from abm.agents import Person as Resident
    from abm.engines import simulate
    from abm.macro.model import MacroModel
    from abm.ode.model import CompartmentModel
    from abm.venues import Household, Shop, Workplace

__all__ = [
    "CompartmentModel",
    "Government",
    "Household",
    "MacroModel",
    "Person",
    "Resident",
    "Shop",
    "Workplace",
    "simulate",
]
_MODULES = {
    "CompartmentModel": "ode.model",
    "Government": "agents",
    "Household": "venues",
    "MacroModel": "macro.model",
    "Person": "agents",
    "Shop": "venues",
    "Workplace": "venues",
    "simulate": "engines",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the workers of the `fast` engine never load Mesa.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    name = "Person" if name == "Resident" else name
    return getattr(import_module(f"abm.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
