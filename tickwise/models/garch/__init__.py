"""Models whose variance is a function of the earlier returns, so that their state is known given the parameters."""
