"""The fitted process: intervals, networks and integration."""
