"""A session's folder: its settings, its ledger and its frozen steps, as they are now."""
