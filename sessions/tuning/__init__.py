"""The wheel: design, analyse, advance, and auto, which turns it."""
