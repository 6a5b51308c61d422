"""Runs the benchmarks, one after another. Run nothing else on the machine meanwhile."""

import argparse
from pathlib import Path

from benchmarks import (
    auto,
    backtest,
    candles,
    drift,
    ellis,
    files,
    filters,
    league,
    operations,
    papers,
    raw_ticks,
    realized_variance,
    samplers,
    scaling,
    semi_markov,
    service,
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the benchmarks to run; by default all")
    parser.add_argument("--data", type=Path, help="a folder of time,price files, for the benchmarks on real data")
    parser.add_argument("--hourly", type=Path, help="a file of hourly bars, for backtest-hourly")
    parser.add_argument("--candles", type=Path, help="a folder of candles, for candles-league and candles-cost")
    options = parser.parse_args()
    benchmarks = {
        "bootstrap": filters.bootstrap,
        "update": filters.update,
        "samplers": samplers.beside_peers,
        "post": service.post,
        "seeding": service.post_while_seeding,
        "throughput": service.throughput,
        "broadcast": service.broadcast,
        "start-up": scaling.start_up,
        "seed": scaling.seed,
        "memory": scaling.memory,
        "particles": scaling.with_particles,
        "streams": scaling.with_streams,
        "age": scaling.with_age,
        "cores": scaling.with_cores,
        "read": files.read,
        "realized-variance": realized_variance.main,
        "failover": operations.failover,
        "outage": operations.outage,
        "auto-costs": auto.costs,
        "jump-speed": raw_ticks.speed,
        "sv-seeds": lambda: samplers.seeds(options.data),
        "aic": papers.choice_by_aic,
        "regimes": semi_markov.number_of_regimes,
        "overfitted": semi_markov.overfitted,
        "backtest-jobs": backtest.with_jobs,
        "backtest-rows": backtest.with_rows,
    }
    if options.hourly:
        benchmarks["backtest-hourly"] = lambda: backtest.hourly(options.hourly)
    if options.candles:
        benchmarks["candles-league"] = lambda: candles.league(options.candles)
        benchmarks["candles-cost"] = lambda: candles.cost(options.candles)
    if options.data:
        benchmarks["built-candles"] = lambda: candles.built_from_ticks(options.data)
        benchmarks["backtest-league"] = lambda: backtest.beside_arch(options.data)
        benchmarks["backtest-seed"] = lambda: backtest.seed(options.data)
        benchmarks["ellis"] = lambda: ellis.ellis(options.data)
        benchmarks["real-ticks"] = lambda: raw_ticks.real_ticks(options.data)
        benchmarks["league"] = lambda: league.against_garch(options.data)
        benchmarks["untuned"] = lambda: league.against_garch(options.data, untuned=True)
        benchmarks["designs"] = lambda: auto.designs(options.data)
        benchmarks["time-of-day"] = lambda: auto.time_of_day(sorted(options.data.glob("bars_*.csv")))
        benchmarks["whole-files"] = lambda: auto.whole_files(options.data)
        benchmarks["drift"] = lambda: drift.with_refits(options.data)
        benchmarks["periods"] = lambda: drift.without_refits(options.data)
        benchmarks["windows"] = lambda: drift.windows(options.data)
        benchmarks["sv-league"] = lambda: league.presets(options.data)
        benchmarks["crises"] = lambda: papers.crises(options.data)
        benchmarks["credit-crisis"] = lambda: papers.credit_crisis(options.data)
        benchmarks["noise-families"] = lambda: papers.noise_families(options.data)
        benchmarks["vix"] = lambda: semi_markov.vix_table(options.data)
        benchmarks["vix-time"] = lambda: semi_markov.vix_time(options.data)
        benchmarks["mssv-factor"] = lambda: semi_markov.switching_factor(options.data)
        benchmarks["rejuvenation"] = lambda: semi_markov.rejuvenation_latency(options.data)
    for name in options.names or benchmarks:
        if name not in benchmarks:
            parser.error(f"choose from {', '.join(benchmarks)}; those on real data need --data, --candles or --hourly")
        benchmarks[name]()


if __name__ == "__main__":
    main()
