"""The warning for stored runs that fail the accounting check."""

from __future__ import annotations

from collections.abc import Iterable

from experiments.ensembles.ensemble import Ensemble


def faulty_run_notes(ensembles: Iterable[Ensemble]) -> list[str]:
    """Return a note for each ensemble that has faulty runs, with the numbers of all of them."""
    return [_note(ensemble) for ensemble in ensembles if ensemble.faulty_runs]


def _note(ensemble: Ensemble) -> str:
    numbers, solution = sorted(ensemble.faulty_runs), ensemble.solution
    first = ensemble.faulty_runs[numbers[0]]
    listed = ", ".join(map(str, numbers))
    subject = f"Stored run {listed}" if len(numbers) == 1 else f"Stored runs {listed}"
    verb = "is" if len(numbers) == 1 else "are"
    when = f"{solution.scenario.time_unit} {solution.path.index[first.row]:g}"
    return (
        f"{subject} of “{ensemble.label}” {verb} wrong. At {when} of run {numbers[0]}, "
        f"{first.description}. The fast engine of epiecon 0.4.0 sometimes wrote a run's first "
        "counts into a later row. The figures and tables here include such rows, so run the "
        "command again into a new folder."
    )
