"""How our processes are set up, and how kernels are compiled."""
