"""A latitude-longitude energy-balance model with continents and clouds."""
