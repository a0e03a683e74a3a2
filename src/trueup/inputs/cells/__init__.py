"""What cells mean: names, numbers and periods."""
