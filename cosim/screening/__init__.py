"""`cosim screen`: every live tie at every hour."""
