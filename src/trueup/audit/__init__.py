"""What a revision says of itself: its stored record and its report."""
