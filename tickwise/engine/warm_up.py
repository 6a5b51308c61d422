"""`python -m tickwise.engine.warm_up` is another name for `python -m tickwise.precompile`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("tickwise.precompile", run_name="__main__", alter_sys=True)
