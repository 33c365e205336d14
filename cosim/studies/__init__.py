"""Answers that need no loop: a power flow, the open ties, the open-loop dispatch and a first scenario."""
