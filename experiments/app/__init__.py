"""`epiecon app`: agents beside the equations, live in the browser."""
