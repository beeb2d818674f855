"""The shares of people who start in each compartment."""

from meanfield.core.errors import InputError
from meanfield.core.frozen import FrozenMapping
from meanfield.io.scenario_file import parse_number


class Shares(FrozenMapping[float]):
    """Shares of the population by compartment, as the parameter `initial` holds them."""

    def __init__(self, given: object = None) -> None:
        if given is not None and not hasattr(given, "items"):
            raise InputError(
                f"initial = {given!r:.60} is not valid. Give shares by compartment, as in "
                "initial = {R = 0.3} or --set initial.R=0.3. The first cases are `initial_share`."
            )
        items = () if given is None else given.items()
        shares = {str(name): parse_number(f"initial.{name}", share) for name, share in items}
        for name, share in shares.items():
            if share < 0:
                raise InputError(f"initial.{name} = {share:g} is not valid. Give 0 or more.")
        super().__init__(dict(sorted(shares.items())))

    def __str__(self) -> str:
        return ", ".join(f"{name} = {share:g}" for name, share in self.items())
