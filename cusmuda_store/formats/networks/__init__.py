"""PyPSA networks as models."""
