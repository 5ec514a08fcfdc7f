"""The engine for small nodes: a compiled dual simplex method on a dense tableau."""
