"""The FastAPI front end. It holds no state but caches, so any number of them may run."""
