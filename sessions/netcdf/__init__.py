"""Model output and observations, from NetCDF files as they really come."""
