"""How finite and clustered populations differ from the deterministic model, without simulating."""
