"""gsb's own files: their kinds and records, and how each is read and written."""
