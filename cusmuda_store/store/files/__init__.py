"""The files that a run is made of."""
