"""Diverse candidates (Peatier et al. 2024): different configurations that are about as good as the reference."""
