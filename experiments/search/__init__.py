"""The best policy of a family: what is wanted, the search, and the check on fresh seeds."""
