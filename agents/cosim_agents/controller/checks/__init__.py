"""The checks before a switch moves: each state that the plan would pass through, and whether that does harm."""
