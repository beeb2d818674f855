"""SIR-Macro: the weekly model of Eichenbaum, Rebelo and Trabandt (2020)."""
