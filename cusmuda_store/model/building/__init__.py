"""Write a problem in Python."""
