"""The registry and the rules of promotion."""
