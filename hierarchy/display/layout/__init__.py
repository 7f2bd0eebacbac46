"""What all records are set out in: blocks, numbers and plain text."""
