"""Result folders. The format is described in docs/results.md."""
