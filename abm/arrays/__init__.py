"""The `fast` engine: the same individuals as in Mesa, held in arrays and simulated by numba."""
