"""Runs in the `particles` environment. For each line read, prints the seconds that one bare bootstrap step takes."""

import sys
import time

import particles
from particles import state_space_models

STEPS = 500

model = state_space_models.StochVol(mu=0.0, rho=0.97, sigma=0.2)
_, returns = model.simulate(STEPS)
for line in sys.stdin:
    bootstrap = particles.SMC(fk=state_space_models.Bootstrap(ssm=model, data=returns), N=int(line), collect="off")
    started = time.perf_counter()
    bootstrap.run()
    print((time.perf_counter() - started) / STEPS, flush=True)
