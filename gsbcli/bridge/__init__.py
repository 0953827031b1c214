"""References and the closed-form Gaussian bridge, on arrays alone."""
