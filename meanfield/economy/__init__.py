"""Households who choose, and their government, on any disease that moves in steps."""
