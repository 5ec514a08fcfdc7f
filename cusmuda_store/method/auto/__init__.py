"""What `--method auto` adds to the paper's iteration: better trial points, chosen from the problem's shape."""
