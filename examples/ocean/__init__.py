"""A toy ocean column, with a series, a switch and a held-out year."""
