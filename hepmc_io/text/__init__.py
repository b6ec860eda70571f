"""What the text formats share: cutting a file into events, and our own attributes."""
