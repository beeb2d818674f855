"""Interventions, the rules that set their levels, and the controller that applies them."""
