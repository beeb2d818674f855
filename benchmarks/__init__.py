"""Speed and memory, as ratios within one run: `python -m benchmarks.NAME`, on an idle machine."""

import os

# Before any numerical library loads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"
