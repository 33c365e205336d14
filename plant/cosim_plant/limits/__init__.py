"""What a state of the grid may not do."""
