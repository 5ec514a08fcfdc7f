"""What a user puts in place of parts of the method."""
