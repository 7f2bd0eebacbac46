"""What several notations share: their tokens, and the meaning of attributes."""
