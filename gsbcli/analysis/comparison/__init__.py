"""What a treatment changed: the shares of fates, the distance between arms, and genes."""
