"""SIR-Macro's competitive equilibrium, its calibration and its Ramsey planner."""
