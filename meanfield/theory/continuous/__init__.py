"""The theory of models in continuous time."""
