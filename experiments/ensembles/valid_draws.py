"""Truncate a design's priors to what its policies and agents allow, and note what changed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from experiments.ensembles.design import Design
from meanfield.fitting.draws import STRENGTH, policy_at
from meanfield.fitting.truncation import LOST_MASS, cut_note, truncated
from meanfield.fitting.uncertain import medians
from meanfield.model.specification import economy_of
from meanfield.policy.policies import highest_containment

CHECKED_DRAWS = 100
FAR_TAIL = 1e-9
"""No point of Sobol's design lies further into a prior's tail."""


def with_valid_draws(design: Design) -> Design:
    """Cut the prior of `policy.strength` to what the policies allow, and add notes on the draws.

    Any other draw that is not valid is drawn again by `Design.draw`.
    """
    if not design.uncertainty:
        return design
    for arm in design.arms:
        if highest_containment(arm.levers) > economy_of(arm.scenario).containment_cap:
            arm.scenario.solve(arm.levers)  # this raises the model's own error for the policy
    if given := design.uncertainty.priors.get(STRENGTH):
        design = _cut(design, {STRENGTH: 0.0}, LOST_MASS)
        # One note covers this cut and the earlier one at 0.
        if (prior := design.uncertainty.priors[STRENGTH]) != given or prior.mass < 1 - LOST_MASS:
            design = _noting(design, cut_note(STRENGTH, prior))
    return _noting(design, *_strength_notes(design), *_redraw_notes(design))


def with_tails_cut(design: Design) -> Design:
    """Truncate even the far tails of the priors, since Sobol's points cannot be drawn again."""
    given = design.uncertainty.priors
    design = _cut(design, medians(given), FAR_TAIL)
    priors = design.uncertainty.priors.items()
    return _noting(design, *(cut_note(name, cut) for name, cut in priors if cut != given[name]))


def _cut(design: Design, valid_values: dict[str, float], tail: float) -> Design:
    priors = dict(design.uncertainty.priors)
    for name, value in valid_values.items():
        priors[name] = truncated(name, priors, value, lambda draw: not design.obstacle(draw), tail)
    return replace(design, uncertainty=replace(design.uncertainty, priors=priors))


def _noting(design: Design, *notes: str) -> Design:
    first, *others = design.arms
    return replace(design, arms=(first.noting(notes), *others))


def _strength_notes(design: Design) -> Iterator[str]:
    if not (prior := design.uncertainty.priors.get(STRENGTH)):
        yield from _capped_posterior_notes(design)
        return
    if abs((median := float(prior.at(0.0))) - 1) > 0.01:
        yield (
            f"The median of {STRENGTH} is {median:.3g}, but the deterministic values are those of "
            "each policy as given, at a strength of 1."
        )
    scenario = design.arms[0].scenario
    is_optimised = design.command == "optimise" or any(a.policy != a.levers for a in design.arms)
    if is_optimised and prior.high > 1 and not scenario.discrete_time:
        yield (
            f"Where {STRENGTH} would take an optimised policy above the highest containment, "
            f"{economy_of(scenario).containment_cap:.3g}, containment stays at that level."
        )


def _capped_posterior_notes(design: Design) -> Iterator[str]:
    """A fit's strengths suit the fitted policy, but may be too high once that is scaled up."""
    if not (posterior := design.uncertainty.posterior) or STRENGTH not in posterior.names:
        return
    strongest = {STRENGTH: max(row[posterior.names.index(STRENGTH)] for row in posterior.rows)}
    for arm in (each for each in design.arms if each.label in posterior.scaled):
        cap = economy_of(arm.scenario).containment_cap
        if highest_containment(policy_at(strongest, arm.levers)) > cap * (1 + 1e-9):
            yield (
                f"{arm.label}: in some draws containment would pass the highest level, {cap:.3g}, "
                "and stays at that level."
            )


def _redraw_notes(design: Design) -> Iterator[str]:
    if design.command == "sensitivity":  # its points are not random draws
        return
    label, count = design.arms[0].label, min(design.runs or CHECKED_DRAWS, CHECKED_DRAWS)
    first_draws = (design.uncertainty.draw(design.seed, label, run) for run in range(count))
    if reasons := [*filter(None, map(design.obstacle, first_draws))]:
        yield (
            f"Of the first {count} draws, {len(reasons)} were not valid and were drawn again, "
            "which cuts the distribution to its valid values. You need not change anything. For "
            f"example, one of them would have given this error: {reasons[0]}"
        )
