"""The Rao-Blackwellised variable-rate particle filter, for the jump-diffusion model."""
