"""Fitting a model to data: priors, the measurement model, and the deterministic likelihood."""
