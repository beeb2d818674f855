"""Results must not change by accident.

Baselines are this project's own earlier output. They show that a result has changed, and not that
it is right: other tests do that.
"""

import pytest

from experiments import list_scenarios
from meanfield import solve
from tests.baselines import records
from tests.baselines.cases import CASES, ECONOMY_PRESETS, MACRO_PRESETS, ODE_PRESETS, PLACE_PRESETS

ADVICE = (
    "If this change is intended, run `python3 bootstrap.py python -m tests.baselines.renew`, and "
    "say in the commit why the results changed."
)
STORED = {kind: records.read(kind) for kind in CASES}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "name"), [(kind, name) for kind, cases in CASES.items() for name in cases]
)
def test_a_result_is_unchanged(kind, name):
    found = records.record_of(CASES[kind][name]())
    assert records.differences(STORED[kind][name], found, records.TOLERANCES[kind]) == [], ADVICE


def test_every_case_has_a_baseline_and_every_baseline_a_case():
    for kind, cases in CASES.items():
        assert list(STORED[kind]) == list(cases), ADVICE


def test_every_preset_has_a_case():
    assert {*MACRO_PRESETS, *ECONOMY_PRESETS, *ODE_PRESETS, *PLACE_PRESETS} == set(
        list_scenarios().index
    )


def test_one_agent_in_one_row_is_noticed():
    name = "short sir, 0.2, fast, mixing=mixed"
    path = CASES["runs"][name]()
    path.loc[path.index[3], "S"] += 1 / 6000
    found = records.differences(
        STORED["runs"][name], records.record_of(path), records.TOLERANCES["runs"]
    )
    assert "the mean of S was" in found[0]


def test_a_tiny_change_of_a_parameter_is_noticed():
    usual = solve("sir")
    changed = solve("sir", beta=usual.scenario.beta * (1 + 1e-5))
    first, second = records.record_of(usual.path), records.record_of(changed.path)
    assert records.differences(first, second, records.TOLERANCES["deterministic"])
