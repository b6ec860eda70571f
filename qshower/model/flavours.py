"""The small integers by which engines name particles. An antifermion is minus its fermion."""

PHI = 0
F1 = 1
F2 = 2

BY_NAME = {"f1": F1, "f2": F2, "f1bar": -F1, "f2bar": -F2, "phi": PHI}
NAMES = {flavour: name for name, flavour in BY_NAME.items()}

#: The particles that start one shower, in order.
Initial = tuple[int, ...]
