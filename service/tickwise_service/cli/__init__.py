"""The `tickwise` command. Heavy modules are imported inside the commands, so that `--help` is quick.

`main.py` lists the commands. `offline.py`, `backtest.py`, `analysis.py`, `report.py` and `files.py` need no server,
`servers.py` starts one, and `feed.py` and `transfer.py` talk to one. The rest is shared: `options.py`, and for output
`output.py`, `progress.py` and `draws.py`.
"""
