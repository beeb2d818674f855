"""The equations of a compartmental model in continuous time."""
