"""Which label turns into which: the evidence, the graph that it supports, and its file."""
