"""Maps: their grids, units and regions, and averages over them."""
