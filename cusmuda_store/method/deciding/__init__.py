"""The one policy that checks evaluate, and that `decide` and `simulate` follow."""
