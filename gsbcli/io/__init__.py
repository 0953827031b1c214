"""Users' files and gsb's own."""
