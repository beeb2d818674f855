"""The `fast` engine in discrete time, for every model with an economy."""
