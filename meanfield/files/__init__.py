"""Readers of users' files: region tables, policies and scenarios."""
