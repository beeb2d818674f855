"""Warnings about values that are valid, but look as if they were given in another unit or order.

They are not refused, because each could be meant, and stored scenarios must still open.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from meanfield.core.timetables import Timetable
from meanfield.model.specification import economy_of, given_groups, given_places
from meanfield.policy.policies import Policy, highest_containment
from meanfield.scenarios.base import Scenario

MAX_USUAL_GROUP_FATALITY = 0.3
"""One group, such as the very old, may have a far higher fatality than everyone."""
MAX_USUAL_TAX = 3


def unit_warnings(scenario: Scenario, policy: Policy | None) -> Iterator[str]:
    """Yield all such warnings. `policy` is as the user gave it, or None if a planner chose it."""
    shares = np.array([group.share for group in given_groups(scenario)])
    matrices = scenario.built_in_values().get("contacts") or ()
    yield from filter(None, dict.fromkeys(x.transposition_warning(shares) for x in matrices))
    if scenario.is_declared and not economy_of(scenario).has_households:
        return  # only its author knows a declared model's units
    ranges = {name: each.usual for name, each in scenario.described().items() if each.usual}
    given = [("", scenario.parameter_values())]
    given += [(f"groups.{group.name}.", group.values) for group in given_groups(scenario)]
    given += [(f"places.{place.name}.", place.values) for place in given_places(scenario)]
    for prefix, values in given:
        for name, (low, high, unit, unless) in ranges.items():
            if unless and (values.get(unless) or scenario.parameter_values()[unless]):
                continue
            value = values.get(name)
            numbers = value.values if isinstance(value, Timetable) else (value,)
            if prefix.startswith("groups") and name in ("base_fatality", "ifr"):
                high = MAX_USUAL_GROUP_FATALITY
            if odd := [number for number in numbers if number and not low <= number <= high]:
                yield f"{prefix}{name} = {odd[0]:g} may be in the wrong unit: it is {unit}"
    if policy and (rate := highest_containment(policy)) > MAX_USUAL_TAX:
        yield (
            f"Containment of {rate:g} is a tax of {rate:,.0%}. If you mean {rate:g}%, write that."
        )
