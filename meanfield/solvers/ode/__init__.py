"""Integration of a compartmental model under a policy, and the search for its best pulse."""
