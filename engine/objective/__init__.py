"""What is wanted of the model, and how far a run is from it."""
