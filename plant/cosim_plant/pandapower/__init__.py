"""Builds the network model from a pandapower network, read as data. Nothing here imports pandapower."""
