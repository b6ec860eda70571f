"""One batch from hard events to showered ones, with its weights and totals."""
