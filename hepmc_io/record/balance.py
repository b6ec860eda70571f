"""How far momentum may be out of balance, as a share of the energy, and still count as conserved."""

#: For one vertex. Files round their numbers, to about 1e-7. Beyond this bound a vertex really does leak momentum,
#: as in a dipole shower, and its particles take no recoil.
ROUNDING = 1e-5

#: For a particle against all of its final descendants, between which the roundings of many vertices add up.
#: It is also Pythia's default bound for a whole event, `Check:epTolErr`.
ACCUMULATED = 1e-4
