"""The dynamic circuit, in its three forms: portable, nested for Aer, and in rounds for a device."""
