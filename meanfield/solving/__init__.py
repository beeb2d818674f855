"""From a scenario and a policy, as users give them, to a solution with its warnings."""
