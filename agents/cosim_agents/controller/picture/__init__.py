"""The controller's picture of the grid: its own model, corrected by what the PMUs measure."""
