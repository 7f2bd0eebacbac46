"""What every step of reading shares: the request, chunks and limits."""
