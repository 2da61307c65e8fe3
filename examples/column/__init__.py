"""A single-column model of a dry convective boundary layer."""
