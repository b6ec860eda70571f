"""Decaying the shower's particles, after the shower and with random numbers of their own."""
