"""A stage from a model that already exists: in linopy or Pyomo, or as an LP or MPS file."""
