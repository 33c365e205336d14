"""Self-contained HTML reports, of one run and of a sweep."""
