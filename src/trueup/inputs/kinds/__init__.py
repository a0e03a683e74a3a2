"""Each kind of table, typed and checked as a whole."""
