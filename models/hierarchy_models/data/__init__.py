"""The rows, and the three parts of a question: the treatment, the outcome and the hidden cause."""
