"""The plans that a policy is compared with: on the mean, on a forecast, and with perfect foresight."""
