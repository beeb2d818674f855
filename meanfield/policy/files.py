"""Reads an intervention's schedule from a file."""

from collections.abc import Sequence
from pathlib import Path

from meanfield.io.schedule_file import read_levels
from meanfield.policy.interventions.catalogue import BUILT_IN
from meanfield.policy.interventions.vaccination import VACCINATIONS
from meanfield.policy.policies import kind_of
from meanfield.policy.rules import Schedule


def read_policy(
    source: str | Path,
    time_unit: str,
    prefer_dates: bool = False,
    lever: str = "",
    own_levers: Sequence[str] = (),
) -> Schedule:
    """Read the schedule of the intervention `lever`. Without one, the file is the whole policy."""
    known = [*BUILT_IN, *own_levers]
    counts_doses = kind_of(lever) in VACCINATIONS
    return Schedule(*read_levels(source, time_unit, prefer_dates, lever, known, counts_doses))
