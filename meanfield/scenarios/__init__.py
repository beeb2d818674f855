"""Scenarios, which hold a model's parameters and can solve it, and their solutions."""
