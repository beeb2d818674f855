"""The people of one run: their groups, venues, initial state and random numbers."""
