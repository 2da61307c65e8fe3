"""Starts runs, follows them, and stops them."""
