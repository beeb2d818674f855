"""A fit with a delay should take time in proportion to the rows of its data."""

import warnings

import pandas as pd

import epiecon
from benchmarks.measure import timed, verdict

SHORT, LONG = 2_500, 20_000


def seconds_for(rows: int) -> float:
    """Return the time to read and score this many daily counts, with a delay of a week."""
    data = pd.DataFrame({"date": pd.date_range("1970-01-01", periods=rows), "new": 20})
    observe = {"new": "cases:delay=7,dispersion=0.1"}
    return timed(
        lambda: epiecon.fit("sir-vital", data, observe, population=10**6, jobs=1, progress=False)
    )[0]


def main() -> None:
    warnings.simplefilter("ignore", epiecon.ResultWarning)
    seconds_for(100)  # load the libraries
    short, long = seconds_for(SHORT), seconds_for(LONG)
    ratio = long / LONG / (short / SHORT)
    verdict(
        f"{LONG:,} rows take {long:.1f} s. Time a row, over that of {SHORT:,}", ratio, at_most=1.5
    )


if __name__ == "__main__":
    main()
