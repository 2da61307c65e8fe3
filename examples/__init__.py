"""Models to tune, with ready-made sessions."""
