"""Running the pipeline over a whole sample: in batches, on several workers, into files."""
