"""Into and out of a session: making one, importing runs, and exporting results."""
