"""`epiecon app`: the Mesa model of SIR-Macro, live in the browser."""
