"""What a government does besides, or in place of, one rate of containment for all."""
