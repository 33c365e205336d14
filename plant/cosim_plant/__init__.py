"""The grid: network model, OpenDSS import, exact and linear power flow, and PMUs."""
