"""The papers, each as cases to solve and as tables and figures of their solutions."""
