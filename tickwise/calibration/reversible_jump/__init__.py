"""Reversible-jump MCMC for the jump-diffusion model: jump times, outliers and parameters together."""
