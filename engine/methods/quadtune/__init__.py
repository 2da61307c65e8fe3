"""QuadTune (Larson et al. 2025): a quadratic emulator of regional biases, from two runs for each parameter."""
