"""The views in which a user moves from one tuning to another, and the portrait of all the runs."""
