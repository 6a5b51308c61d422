"""Vectorised numerical primitives. Nothing here knows about models or markets."""
