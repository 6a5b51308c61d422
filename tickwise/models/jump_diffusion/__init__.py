"""The model of Murphy's 2010 report on jump-diffusion filters: a value and its trend in continuous time."""
