"""HepMC3 and HepMC2, as text and as pyhepmc's objects."""
