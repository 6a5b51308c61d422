"""The client for bots. It needs neither numba nor the service's libraries."""
