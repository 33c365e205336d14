"""The run folder: writing it, summarising it and reading it back."""
