"""The three-step method of Zhang et al. (2015), and the other optimisers and designs of its framework."""
