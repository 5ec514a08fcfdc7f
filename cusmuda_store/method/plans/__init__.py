"""Several nodes as one LP."""
