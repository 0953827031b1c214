"""What the console shows of each result."""
