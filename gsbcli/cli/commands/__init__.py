"""A thin module for each command: parse, call the API, print. Heavy imports stay inside the commands."""
