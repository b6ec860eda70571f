"""Reading events into samples, and putting them to the test."""
