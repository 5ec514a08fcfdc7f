"""Follow a policy along many paths, and record what it does. Start at `simulate.py`."""
