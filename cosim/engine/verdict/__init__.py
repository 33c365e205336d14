"""The plant's verdict on the whole grid: what was harmed, and whether the plan did it."""
