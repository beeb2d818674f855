"""The finding of lesson 11. The model is deterministic, so no alarm is false."""

import pytest

import epiecon

RULE = "tiers:ever_infected:0:0.14,0.03:0.3,0.3:0"
WITHOUT_HIGHER_TIER = "tiers:ever_infected:0:0.14,0.3:0"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("state", "percent"), [("sp", 97), ("rj", 94), ("ce", 91), ("am", 94), ("pe", 90)]
)
def test_one_stepped_rule_gets_most_of_the_gain_of_a_states_own_path(state, percent):
    none, own = (epiecon.solve(state, policy).solution.summary for policy in ("none", "optimal"))

    def percent_of_gain(rule, outcome="welfare"):
        under_rule = epiecon.solve(state, rule).solution.summary[outcome]
        return 100 * (under_rule - none[outcome]) / (own[outcome] - none[outcome])

    assert round(percent_of_gain(RULE)) == percent
    assert percent_of_gain(RULE, "deaths") < 100
    assert percent_of_gain(WITHOUT_HIGHER_TIER) < 85
