"""An economy's competitive equilibrium and Ramsey planner, and SIR-Macro's calibration."""
