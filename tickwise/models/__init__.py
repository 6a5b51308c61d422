"""The models. To add one, write its file and list its class in `registry.py`."""
