"""Settings: their schema and defaults, and how arguments and the YAML file combine."""
