"""Reads an OpenDSS script into a `Network`, with none of the script's side effects."""
