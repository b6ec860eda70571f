"""Pythia's event loop: the mean multiplicity, and how often the hardest particle is a scalar."""

import qshower

generator = qshower.Generator()
generator.read_string("Main:numberOfEvents = 2000")
generator.read_string("Shower:steps = 5")
generator.read_string("Random:seed = 1")

events = particles = scalars = 0
for event in generator:
    if event.number == 1:
        event.list()
    events += 1
    particles += len(event)
    scalars += max(event, key=lambda particle: particle.energy).name == "phi"

generator.stat()
print(f"particles per event: {particles / events:.3f}")
print(f"hardest particle is a scalar: {scalars / events:.3f}")
