"""The plant's side of a run: its steps, the scenario's faults, and its record and verdict from the true values."""
