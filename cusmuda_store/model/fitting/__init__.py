"""Noise from data: processes that are fitted to a history, and samples of distributions."""
