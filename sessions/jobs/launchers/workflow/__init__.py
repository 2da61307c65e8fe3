"""Models that submit their own jobs: each run is a chain, which is followed until it ends."""
