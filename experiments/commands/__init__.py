"""One module for each command: it builds the command's design, and reports the results."""
