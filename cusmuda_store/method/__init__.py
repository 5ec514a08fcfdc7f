"""The method of the paper: sampling, forward pass, backward pass, bounds and stopping."""
