"""Diverse candidates: different configurations that are about as good as the reference.

After Peatier et al. (2024), https://doi.org/10.5194/esd-15-987-2024. Equations and figures that are cited by number
alone in this package are theirs. docs/candidates.md says where we depart from the paper.
"""
