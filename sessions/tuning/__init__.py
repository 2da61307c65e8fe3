"""The tuning loop: design, analyse and advance, and `auto`, which repeats them."""
