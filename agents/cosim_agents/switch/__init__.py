"""The switch agent, its synchro-check relay and the relay's window."""
