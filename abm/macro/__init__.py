"""Agents for SIR-Macro, who move in weekly steps."""
