"""Agents for declared models, exact in continuous time."""
