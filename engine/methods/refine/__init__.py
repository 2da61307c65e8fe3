"""Our own method: the fewest runs, in the fewest queue waits, to a well-tuned model."""
