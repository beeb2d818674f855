"""The `counts` engine, which simulates the `mixed` model on totals, and its particle filter."""
