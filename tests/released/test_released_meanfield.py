import json
import math
from pathlib import Path

import pytest
from pytest import approx

from meanfield import (
    Infection,
    InputError,
    Scenario,
    Schedule,
    Solution,
    SolverError,
    Transition,
    Trigger,
    declare,
    extinction_chance,
    household_limit,
    load_scenario,
    predicted_sd,
    solve,
)

HERE = Path(__file__).parent
PRESETS = json.loads((HERE / "presets.json").read_bytes())
SHARED = "prevalence containment infections_consumption infections_work infections_home"
MACRO = (
    "peak_mortality consumption_trough trough_time peak_containment containment_peak_time "
    "initial_containment welfare deaths"
)


@pytest.mark.parametrize("name", PRESETS)
def test_presets_keep_their_keys_and_values(name, tmp_path):
    scenario, keys = load_scenario(name), PRESETS[name]
    assert isinstance(scenario, Scenario)
    assert {key: getattr(scenario, key) for key in keys} == approx(keys)
    given = {key: value for key, value in keys.items() if value is not None}
    assert {key: scenario.to_keys()[key] for key in given} == approx(given)
    lines = [f"{key} = {json.dumps(value)}" for key, value in given.items()]
    (path := tmp_path / "all.toml").write_text("\n".join(lines))
    assert {key: getattr(load_scenario(path), key) for key in keys} == approx(keys)


def test_keys_take_their_documented_values():
    choices = {
        "us": {
            "mixing": ["mixed", "households", "structured"],
            "venue_sizes": ["poisson", "even"],
            "discovery": ["never", "random"],
            "behaviour": ["responsive", "planned", "unaware"],
            "transmission": [0.5],
            "home_fraction": [0.3],
        },
        "sir": {"method": ["adaptive", "midpoint", "rk4"]},
        "sair-spending": {"overflow": ["smooth", "sharp"]},
        "seirs-solow": {
            "reading": ["default", "printed"],
            "objective": ["infections", "deaths", "peak"],
            "icu_rule": [True],
        },
    }
    for name, keys in choices.items():
        for key, values in keys.items():
            for value in values:
                assert getattr(load_scenario(name).replace(**{key: value}), key) == value
    assert load_scenario("us", ifr=0.01).kappa is None
    assert load_scenario("us", initial_share=0.01).min_initial_cases == 0


def test_scenario_files():
    harsh = load_scenario(HERE / "harsh.toml", weeks=30)
    assert (harsh.ifr, harsh.mixing, harsh.household_size) == (0.015, "households", 3.6)
    assert (harsh.share_work, harsh.vaccine_rate, harsh.weeks) == approx((0.12, 1 / 52, 30))
    assert load_scenario(str(HERE / "macro.toml")).to_keys()["model"] == "sir-macro"
    declared = solve(HERE / "declared.toml", beta=0.6)
    assert declared.scenario.beta == 0.6
    assert {"S", "I", "R", "D", "recoveries", "I_to_D", "births", "departures"} <= {*declared.path}
    assert declared.path["births"].sum() == approx(0.02)
    assert declared.summary["deaths"] == approx(declared.path["D"].iloc[-1])
    seird = solve(HERE / "seird.py", days=20)
    assert seird.details["r0"] == approx(2.4)
    assert seird.path["E"].iloc[0] == 0.001


def test_a_solution():
    solution = solve(scenario="sir", policy="none", beta=0.3, initial_share=0.001, days=300)
    assert isinstance(solution, Solution)
    assert (solution.scenario.beta, solution.status) == (0.3, "converged")
    assert solution.residual < 1e-4
    assert solution.details["r0"] == approx(3)
    assert all(isinstance(warning, str) for warning in solution.warnings)
    assert solution.path.index.name == "time"
    assert {"S", "I", "R", "I_to_R", "infections_community", *SHARED.split()} <= {*solution.path}
    assert math.isnan(solution.path["I_to_R"].iloc[-1])
    summary = solution.summary
    assert summary["peak_infected"] == approx(1 - (1 + math.log(3 * 0.999)) / 3, rel=1e-3)
    assert summary["peak_time"] == approx(solution.path["I"].idxmax(), abs=0.25)
    escaped = 1 - summary["ever_infected"]
    assert escaped == approx(0.999 * math.exp(-3 * (1 - escaped)), rel=1e-4)
    assert solve("sir", days=5).warnings


@pytest.mark.parametrize(
    ("name", "keys", "summary", "columns"),
    [
        (
            "us",
            {"weeks": 20},
            MACRO,
            "S I R D recoveries deaths vaccinations consumption hours output taxes transfers "
            "mortality utility_s utility_i utility_r risk_price hours_s hours_i hours_r",
        ),
        ("sir-vital", {"days": 20}, "deaths", "births departures"),
        ("sair", {"days": 20, "method": "rk4", "step": 0.5}, "deaths", "A"),
        (
            "sair-spending",
            {"years": 0.2},
            "deaths peak_bed_demand peak_spending welfare",
            "spending output consumption capital bed_demand",
        ),
        (
            "seir-icu",
            {"days": 20, "method": "midpoint"},
            "peak_beds peak_beds_time largest_excess turned_away overflow",
            "E admitted bed_demand beds_in_use turned_away",
        ),
        (
            "seirs-solow",
            {"days": 10},
            "deaths mean_output infections_change output_change objective",
            "output capital",
        ),
    ],
)
def test_summaries_and_columns(name, keys, summary, columns):
    solution = solve(name, **keys)
    assert {"peak_infected", "peak_time", "ever_infected", *summary.split()} <= {*solution.summary}
    assert {*SHARED.split(), *columns.split()} <= {*solution.path}


def test_policies(tmp_path):
    def rates(policy):
        path = solve("sir", policy, days=4, record_every=1, initial_share=0.1).path
        return path["containment"].tolist()[:-1]

    (file := tmp_path / "policy.csv").write_text("day,containment\n0,0\n1,50%\n3,0\n")
    pulses = [
        "pulse:1,2,0.5",
        Schedule([1, 3], [0.5, 0]),
        Schedule(times=(1, 3), rates=(0.5, 0)),
        Schedule.pulse(1, 2, 0.5),
        Schedule.pulse(start=1, length=2, rate=0.5),
        Schedule.from_path([0, 0.5, 0.5]),
        [0, 0.5, 0.5, 0],
        file,
        str(file),
    ]
    for policy in pulses:
        assert rates(policy) == approx([0, 0.5, 0.5, 0])
    triggers = [Trigger(0.05, 0.01, 0.3), Trigger(on=0.05, off=0.01, rate=0.3)]
    for policy in [0.3, "0.3", "30%", Schedule.constant(0.3), "trigger:0.05,0.01,0.3", *triggers]:
        assert rates(policy) == approx([0.3] * 4)
    assert rates("none") == [0] * 4
    policy = solve("sir", "pulse:1,2,0.5", days=4).policy
    assert (tuple(policy.times), tuple(policy.rates)) == ((1, 3), (0.5, 0))
    assert Schedule.from_path(rates=[0.5], step=2) == Schedule([0, 2], [0.5, 0])


def test_declarations():
    """Positional arguments keep their order."""
    moves = [
        Transition("I", "R", "gamma * (1 + 0 * t)", "recoveries", "gamma"),
        Transition(source="A", target="R", rate=0.1, name="cleared", ceiling=None),
    ]
    flat = "beta * exp(0) * sqrt(1) * cos(0) * 2 * logistic(0) * step(1) + log(1) + sin(0 * pi)"
    infections = [
        Infection("S", "I", "beta * (1 + 0 * t)", "cases", "2 * beta", ["I", "A"], False),
        Infection(source="S", target="I", rate=flat, name="cases", by=("I", "A"), contained=False),
        Infection(
            "S",
            "I",
            "max(0, min(beta, 1)) ** 1 * (1 - 0 * containment * R)",
            "cases",
            None,
            ("A", "I"),
            False,
        ),
    ]
    plain = solve("sir", beta=0.3, initial_share=0.01, days=30, record_every=1)
    for infection in infections:
        model = declare(
            "mine",
            compartments=["S", "I", "A", "R"],
            parameters={"beta": 0.3, "gamma": 0.1},
            transitions=[infection, *moves],
            dead=[],
            seeded=["A"],
            initial_share=0.01,
            days=30,
        )
        assert (model.name, model.population, model.beta) == ("mine", 1_000_000, 0.3)
        path = solve(model, 0.5).path
        assert path["A"].iloc[0] == 0.01
        assert path["prevalence"].tolist() == approx(plain.path["I"].tolist(), rel=1e-4)
        assert {"recoveries", "cleared"} <= {*path}
    first = infections[0]
    assert (first.source, first.target, first.name, first.contained) == ("S", "I", "cases", False)
    assert (list(first.by), moves[1].rate, moves[0].ceiling) == (["I", "A"], 0.1, "gamma")
    sis = declare(
        "sis",
        compartments="SI",
        parameters={},
        transitions=[Infection("S", "I", 0.3), Transition("I", "S", 0.1)],
    )
    assert (sis.days, sis.initial_share) == (365, 0.001)
    assert solve(sis).path["I"].iloc[-1] == approx(2 / 3, rel=1e-4)


def test_theory():
    solution = solve("sir", beta=0.3, initial_share=0.01, days=60, record_every=2)
    assert extinction_chance(solution, 1) == approx(1 / 3, rel=1e-2)
    assert extinction_chance(solution=solution, cases=2) == approx(1 / 9, rel=2e-2)
    small, large = predicted_sd(solution, 100), predicted_sd(solution=solution, agents=10_000)
    assert small["I"].iloc[-1] == approx(10 * large["I"].iloc[-1])
    assert large["prevalence"].iloc[-1] > 0
    homes = solve("sir", beta=0.3, days=20, record_every=2, mixing="households")
    assert 0 < household_limit(homes).summary["ever_infected"] < homes.summary["ever_infected"]


def test_errors():
    with pytest.raises(InputError):
        load_scenario("us", kapa=1)
    with pytest.raises(SolverError):
        solve("us", kappa=1e6, behaviour="unaware")
