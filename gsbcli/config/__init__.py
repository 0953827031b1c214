"""Settings: their schema and defaults, and how flags and the YAML file combine."""
