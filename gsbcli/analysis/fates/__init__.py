"""What cells become, and the genes that go with it."""
