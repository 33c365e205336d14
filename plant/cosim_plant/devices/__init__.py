"""What acts by itself: regulators, capacitor controls, volt-var curves and wandering loads."""
