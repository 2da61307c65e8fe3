"""What everything else stands on: words, errors, limits and the like. Nothing here knows of climate."""
