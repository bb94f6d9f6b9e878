"""Cutting a table of many meters into one table for each."""
