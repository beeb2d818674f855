"""Whether, how fast and with what scatter agents approach their deterministic limit."""
