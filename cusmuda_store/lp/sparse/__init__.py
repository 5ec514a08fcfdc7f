"""The engine for large nodes: presolve, and a dual simplex method on sparse LU factors."""
