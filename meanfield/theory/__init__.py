"""What finite and clustered populations do to the curves, worked out without simulating."""
