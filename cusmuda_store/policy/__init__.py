"""Decide and simulate with the policy of a recorded run."""
