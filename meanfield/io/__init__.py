"""Readers of users' files: scenarios, groups, schedules, regions and observations."""
