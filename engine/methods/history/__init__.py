"""History matching: waves of emulators rule out the parameter values that cannot match the targets."""
