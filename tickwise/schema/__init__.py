"""The types of the contract: what users send, and what they get back."""
