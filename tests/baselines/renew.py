"""Store today's results as the baselines, and print what changed.

python3 bootstrap.py python -m tests.baselines.renew

A case that still agrees keeps its stored numbers, so small changes cannot add up unnoticed.
"""

import warnings

from meanfield import ResultWarning
from tests.baselines import records
from tests.baselines.cases import CASES


def renew(kind):
    stored, renewed = records.read(kind), {}
    for name, compute in CASES[kind].items():
        found = records.record_of(compute())
        if name not in stored:
            changes = ["this case is new"]
        else:
            changes = records.differences(stored[name], found, records.TOLERANCES[kind])
        renewed[name] = found if changes else stored[name]
        for change in changes:
            print(f"{kind}: {name}: {change}")
    for name in sorted(stored.keys() - renewed.keys()):
        print(f"{kind}: {name}: this case is gone")
    records.write(kind, renewed)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ResultWarning)
    for kind in CASES:
        renew(kind)
