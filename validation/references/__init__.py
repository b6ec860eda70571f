"""What is expected, computed with no code of the generator's."""
