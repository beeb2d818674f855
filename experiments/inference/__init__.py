"""Bayesian inference for `fit`: the best fit, the sampler, their checks and the report."""
