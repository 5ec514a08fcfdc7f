"""The selectors that need more than cuts and points, and the record of which selector decided what."""
