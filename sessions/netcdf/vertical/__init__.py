"""Where a variable's levels lie, and how a level or a layer is taken from them."""
