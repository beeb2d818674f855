"""One module for each command: its design, and what it makes of the results."""
