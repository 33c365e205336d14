"""Those who act: the controller, DER, volt-var units and the switch. No sockets and no files."""
