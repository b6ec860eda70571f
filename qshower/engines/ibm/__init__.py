"""The `ibm` engine: IBM's devices, or a local simulation of one with its noise."""
