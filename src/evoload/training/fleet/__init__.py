"""What a fleet's meters learn from each other."""
