"""The `counts` engine: the `mixed` model on totals, and a particle filter on it."""
