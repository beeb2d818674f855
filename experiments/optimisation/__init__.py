"""The search for the best policy of a family, and its check on independent runs."""
