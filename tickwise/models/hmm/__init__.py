"""The hidden Markov model of Ellis, "Sequential Inference for Hidden Markov Models"."""
