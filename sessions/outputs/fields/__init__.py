"""The fields and series that methods read, built from each run's comparison with the observations."""
