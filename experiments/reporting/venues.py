"""What a reader must know to compare agents in lasting venues with the well-mixed curve."""

from __future__ import annotations

from collections.abc import Iterable

from experiments.ensembles.ensemble import Ensemble
from experiments.reporting.numbers import percent, significant
from meanfield.core.errors import InputError
from meanfield.scenarios.base import MATCH_FACTOR, Solution
from meanfield.theory.matching import early_growth, lost_transmission

MAX_SCENARIOS = 40
RANKING = "That alone can change a ranking of policies"
RESTORE = f'{RANKING}: `match = "growth"` gives it back.'


def growth_notes(ensembles: Iterable[Ensemble]) -> list[str]:
    """One for each loss, with the ensembles that have it if they differ."""
    lasting = [each for each in ensembles if each.solution.scenario.mixing != "mixed"]
    scenarios = list(dict.fromkeys(each.solution.scenario for each in lasting))
    shown = set(scenarios[:MAX_SCENARIOS])
    labels: dict[str, list[str]] = {}
    for each in lasting:
        if each.solution.scenario in shown:
            labels.setdefault(_growth_note(each.solution), []).append(each.label)
    notes = [
        (f"{'; '.join(who)}: " if len(labels) > 1 else "") + note for note, who in labels.items()
    ]
    more = f"Lasting venues lose growth at the other points too. {RESTORE}"
    return notes + ([more] if len(scenarios) > MAX_SCENARIOS else [])


def _growth_note(solution: Solution) -> str:
    scenario, advice = solution.scenario, RESTORE
    try:
        if (mixed := early_growth(scenario, "mixed")) <= 0:
            return "Lasting venues lose some transmission, which `match` can give back."
        lasting = early_growth(scenario, scenario.mixing)
        rates = f"{significant(mixed)} to {significant(lasting)} per {scenario.time_unit}"
        loss = (
            f"{percent(1 - lasting / mixed)} of the early growth ({rates}), as much as "
            f"{percent(lost_transmission(scenario))} of transmission"
        )
    except InputError:
        loss = "some transmission, though how much early growth cannot be worked out here"
        advice = f"{RANKING}, and `match` cannot give it back."
    if factor := solution.details.get(MATCH_FACTOR):
        return (
            f'`match = "{scenario.match}"` multiplies transmission by {factor:.4g}. Without it, '
            f"lasting venues lose {loss}."
        )
    return f"Lasting venues lose {loss}. {advice}"
