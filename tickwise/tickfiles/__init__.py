"""Reads users' files of ticks."""
