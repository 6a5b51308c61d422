"""The offline algorithms: those that see a whole series at once.

- `interfaces.py` says what a sampler takes and gives. To add one, write a function of that form, and list it in
  `engine/spec/registry.py`.
- The samplers are `mcmc.py`, for a likelihood with no Monte Carlo error, `pmmh.py` and `pgas.py`. `quick.py` is the
  shorter way that seeds and refits try before `mcmc.py`. `em.py` finds the maximum likelihood, and `backward.py`
  smooths.
- They are built from `moves.py` (Metropolis-Hastings for many chains at once), `proposal_mixture.py`, `tempering.py`,
  `laplace.py`, `importance.py`, `costly_mcmc.py`, `filter_bank.py`, `nuts.py` and `newton.py`. `convergence.py` says
  when to stop.

They work on unconstrained parameters, with a column for each draw or chain.
"""
