"""Divide a batch of LPs in a fixed way, and run the parts on threads or MPI ranks."""
