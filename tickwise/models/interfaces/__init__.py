"""What a model offers the engine and the algorithms. It subclasses the capabilities that it has.

| class                 | file            | adds                                | which gives it                       |
|-----------------------|-----------------|-------------------------------------|--------------------------------------|
| `Model`               | `model.py`      | parameters and a simulator          | a place in a spec                    |
| `LevelModel`          | `model.py`      | returns that depend on the level    | the level, centred                   |
| `ContinuousTimeModel` | `model.py`      | returns that depend on the gap      | the gaps, and forecasts to a horizon |
| `ParticleModel`       | `particles.py`  | a step, a forecast and a summary    | `liu-west`                           |
| `CompiledModel`       | `compiled.py`   | the same as kernels                 | many ticks in compiled code          |
| `IntegrableModel`     | `likelihood.py` | a likelihood with no sampling error | `mcmc`                               |
| `ExactModel`          | `likelihood.py` | a state that is wholly summed out   | exact smoothing                      |
| `DrawnModel`          | `paths.py`      | drawn states, and their densities   | the other filters, `pmmh` and `em`   |
| `Differentiable`      | `paths.py`      | the gradient of a path's density    | `pgas`                               |

A `ParticleModel` must be an `ExactModel` or a `DrawnModel`, since it needs one of them to be smoothed.

Everything is standardised: returns are divided by the history's own scale. No method changes its arguments. Arrays
are float32 unless they are typed `Doubles`, and have a column for each of n particles:

- `theta`, (parameters, n): a row for each of the model's `parameters`, in order, on its natural scale.
- `state`, (rows, n): whatever rows the model needs. They may be draws, or a law that the model sums out exactly, such
  as regime probabilities. An algorithm only ever copies columns, so it cannot tell.
- `weights`, (n,): they add up to 1.
- `seq` is the step's number, from 1.
- `draws`: the random numbers of this step, as in `draws.normals(Purpose.STATE, rows, n)`. One purpose always gives the
  same numbers at one step. A model's are `START` in `initial_state`, and `STATE` and `REGIME` in `step` and `predict`.
  The others belong to the algorithms.
"""
