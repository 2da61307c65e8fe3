"""Finds and opens files, so that every format looks like NetCDF to the rest."""
