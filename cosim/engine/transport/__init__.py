"""The two ways that turns reach the agents: in one process, or over ZeroMQ to four."""
