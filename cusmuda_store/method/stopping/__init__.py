"""What the policy costs, and when a run may stop."""
