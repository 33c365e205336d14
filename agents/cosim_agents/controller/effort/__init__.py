"""The least effort, by DER, taps and capacitors, that brings an operation inside its window and every limit."""
