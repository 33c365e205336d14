"""The checks before a switch moves: what state would follow, and whether that is acceptable."""
