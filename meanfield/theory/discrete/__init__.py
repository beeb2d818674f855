"""The theory of models in discrete time."""
