"""Continuous-time models, declared once as compartments and transitions."""
