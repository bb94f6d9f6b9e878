"""Telling people of decisions and of trouble."""
