"""What all compiled code shares: the decorators, vectors and fixed addresses."""
