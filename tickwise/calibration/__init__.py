"""The offline algorithms. To add one, write its file and list its function in `registry.py`."""
