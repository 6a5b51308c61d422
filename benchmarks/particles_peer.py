"""Runs in the `particles` environment. For each number of particles read, prints the seconds that one bare bootstrap
step takes, and the log evidence."""

import sys
import time

import numpy as np
import particles
from particles import state_space_models

model = state_space_models.StochVol(mu=0.0, rho=0.97, sigma=0.2)
returns = np.loadtxt(sys.argv[1])
for line in sys.stdin:
    bootstrap = particles.SMC(fk=state_space_models.Bootstrap(ssm=model, data=returns), N=int(line), collect="off")
    started = time.perf_counter()
    bootstrap.run()
    print((time.perf_counter() - started) / len(returns), bootstrap.logLt, flush=True)
