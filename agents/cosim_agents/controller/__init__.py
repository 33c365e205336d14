"""The controller: it takes the operations in sequence, checks each before it moves, and steers the DER."""
