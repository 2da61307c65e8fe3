"""From an answer to a decision. Each module seeks the answer again, under one more condition."""
