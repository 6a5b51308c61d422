"""Users' own models: what they write, and the adapter that lets every algorithm run it."""
