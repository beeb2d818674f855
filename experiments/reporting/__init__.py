"""Tables and figures, for the terminal and for the HTML report."""
