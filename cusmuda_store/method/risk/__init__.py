"""Risk measures in the LPs, where they have no rows of their own."""
