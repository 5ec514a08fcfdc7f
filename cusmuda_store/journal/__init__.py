"""The method's events as rows of the log, and back: the loop, commits, resume, fork and imports."""
