"""Whether a total is better predicted directly or from its parts (Tripodis 2006, chapter 5)."""
