"""Users' own models, which are written as three laws.

`definition.py` has what a user subclasses, `loading.py` checks such a class, and `adapter.py` makes a `DrawnModel` of
it, so that every general algorithm can run it.
"""
