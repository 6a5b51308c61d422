"""What is learnt from a whole file: how models compare, and where its regimes lie."""
