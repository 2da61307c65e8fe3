"""Sets of points in the unit cube at which to run the model."""
