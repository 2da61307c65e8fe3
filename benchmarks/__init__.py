"""Scripts that print the manual's figures."""
