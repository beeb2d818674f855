"""The finding of docs/federal-rule.md. The model is deterministic, so no alarm is false."""

import pytest

import epiecon
from benchmarks.federal_rule import STEPPED_RULES, under_stepped_rule


@pytest.mark.slow
@pytest.mark.parametrize(
    ("state", "percent"), [("sp", 97), ("rj", 94), ("ce", 91), ("am", 94), ("pe", 90)]
)
def test_one_stepped_rule_gets_most_of_the_gain_of_a_states_own_path(state, percent):
    scenario = epiecon.load_scenario(state)
    none = epiecon.solve(scenario).solution.summary
    own = epiecon.solve(scenario, "optimal").solution.summary

    def percent_of_gain(steps, outcome="welfare"):
        under_rule = under_stepped_rule(scenario, steps).summary[outcome]
        return 100 * (under_rule - none[outcome]) / (own[outcome] - none[outcome])

    assert round(percent_of_gain(STEPPED_RULES["stepped rule"])) == percent
    assert percent_of_gain(STEPPED_RULES["stepped rule"], "deaths") < 100
    assert percent_of_gain({0.0: 0.14, 0.3: 0.0}) < 85  # the same rule without its higher step
