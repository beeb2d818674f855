"""How people choose hours when the epidemic strays from the equilibrium path."""

from meanfield.macro.equations import ByHealth
from meanfield.macro.paths import CHOICES, OWN_CHOICES
from meanfield.macro.scenario import MacroScenario
from meanfield.solution import Solution


class Behaviour:
    """`planned` people keep the equilibrium's hours.

    Others solve this week's first-order conditions at the prevalence they see, with the
    equilibrium's price of risk, which is 0 for the `unaware`.
    """

    def __init__(self, equilibrium: Solution[MacroScenario]) -> None:
        scenario = equilibrium.scenario
        self._economies = scenario.setting.economies
        self._planned = scenario.behaviour == "planned"
        own = OWN_CHOICES[0] in equilibrium.path
        choices = equilibrium.path[list(OWN_CHOICES if own else CHOICES)].to_numpy()
        self._risk_price, self._plan = choices[:, 0].tolist(), choices[:, 1:].tolist()

    def hours(self, week: int, people: ByHealth, containment: float) -> ByHealth:
        if self._planned:
            return ByHealth(*self._plan[week])
        return self._economies[week].equilibrium_hours(people, containment, self._risk_price[week])
