"""A thin module for each command: parse, call, print. Heavy imports stay inside the commands."""
