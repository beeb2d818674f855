"""The equations of SIR-Macro's households and government, week by week."""
