"""Four-momenta for histories. Nothing here looks at flavour, but for the masses of the final particles."""
