"""What the model is given: a run's folder, with its templates and namelists filled in."""
