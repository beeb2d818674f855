"""Sensitivity analysis: Sobol indices, and the break-even values at which a ranking changes."""
