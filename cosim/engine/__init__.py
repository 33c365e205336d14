"""What runs the loop: the plant's steps, the agents' hosts, the links between them, and the two transports."""
