"""Cleaning, once for each recording."""
