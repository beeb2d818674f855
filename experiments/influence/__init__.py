"""Which uncertain keys matter: Sobol indices, and the values at which a ranking flips."""
