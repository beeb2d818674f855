"""The public API under one name: all of `experiments`, `abm` and `meanfield`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

_PACKAGES = ("experiments", "abm", "meanfield")
"""The first that has a name gives it, so `solve` is the one with tables and figures."""

if TYPE_CHECKING:
    from abm import *  # noqa: F403
    from experiments import *  # noqa: F403
    from meanfield import *  # type: ignore[assignment]  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        # Imported on first use, so that `import epiecon` loads no numerical library.
        if name == "__all__":
            return __dir__()
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        for package in () if name.startswith("_") else map(import_module, _PACKAGES):
            if name in package.__all__:
                return getattr(package, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({name for each in _PACKAGES for name in import_module(each).__all__})
