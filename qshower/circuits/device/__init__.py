"""What a device adds to a circuit: a tree of connections, durations, and echoes while qubits wait."""
