"""PMUs, and the channels of their frames."""
