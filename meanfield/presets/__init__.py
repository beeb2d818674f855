"""The models and calibrations of the five papers."""
