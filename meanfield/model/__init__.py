"""What a model is: its parameters, compartments, transitions, groups and contacts."""
