"""The numerical methods that solve the deterministic models."""
