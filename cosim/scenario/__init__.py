"""Scenario files: their schema, reading and overriding them, and resolving them against a feeder."""
