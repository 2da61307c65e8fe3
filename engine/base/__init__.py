"""The lowest layer: wording, errors, limits and the like. Nothing here is specific to climate."""
