"""The `fast` engine in discrete time, for SIR-Macro, whose step is a week."""
