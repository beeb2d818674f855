"""What the page says about a run."""

from __future__ import annotations

from experiments.app.live_run import LiveRun

POLICIES = {"none": "no containment", "optimal": "the optimal policy"}
MIXINGS = {
    "mixed": "Venues are redrawn weekly, as the equations assume: runs stray by chance alone.",
    "households": "Homes persist, which the dashed curves ignore: some gap stays at any size.",
    "structured": "All venues persist, which the dashed curves ignore: some gap stays at any size.",
}
BEHAVIOURS = {
    "responsive": "People work and shop less when they see more cases.",
    "planned": "People keep the hours of the equilibrium, whatever they see.",
    "unaware": "People ignore the risk of infection.",
}
REACTIONS = {
    "responsive": "People react to your tax, but value the risk of infection as under that policy.",
    "planned": "Planned agents keep their hours, so your tax changes almost nothing.",
    "unaware": "People react to your tax alone.",
}
HINT = "Press Play, then move the lever. Reset replays the seed over a pale copy of the last run."


def headline(run: LiveRun) -> str:
    return (
        f"{run.settings.agents:,} people work, shop and fall ill (colour), beside the SIR-Macro "
        f"equations under {POLICIES[run.settings.policy]} (dashed)."
    )


def progress(run: LiveRun) -> str:
    if not run.model.running:
        return f"Week {run.model.week}, the last"
    return f"Week {run.model.week}" + ("" if run.path["I"].iloc[-1] else ", no cases left")


def notes(run: LiveRun) -> list[str]:
    return [MIXINGS[run.settings.mixing], BEHAVIOURS[run.settings.behaviour], *run.notes]


def lever_warning(run: LiveRun) -> str:
    """Empty while agents and curves have followed the same policy, and are set to go on so."""
    if run.lever is None and run.overruled_from is None:
        return ""
    week = run.model.week if run.overruled_from is None else run.overruled_from
    return (
        f"Lever first used in week {week}. The dashed curves still assume "
        f"{POLICIES[run.settings.policy]}. {REACTIONS[run.settings.behaviour]}"
    )
