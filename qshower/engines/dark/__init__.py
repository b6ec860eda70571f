"""The dark shower, on `exact` with its interference and on `markov` without."""
