"""Ways for other programs to watch a run. None of them can change it."""
