"""The `fast` engine: the same individuals as in Mesa, held in arrays and moved by numba."""
