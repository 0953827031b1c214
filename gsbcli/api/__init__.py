"""The public functions: settle the settings, check the input once, and call down.

The commands call these same functions. `gsbcli` hands them out, and imports each on first use.
"""
