"""The `mesa` engine: each person and each venue is an object that users can extend."""
