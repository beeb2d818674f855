"""The `fast` engine in continuous time, for declared models."""
