"""Series that share movements through a classification."""
