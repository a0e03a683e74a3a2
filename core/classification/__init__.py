"""What a classification implies: its structure, what can be eliminated, and what it reveals."""
