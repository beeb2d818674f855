"""Fits: the search, the sampler, their checks, and what they store and show."""
