"""The interventions, one in each file. `catalogue` lists those that are built in."""
