"""Murphy's rule on the jump filter: long if the next price is likely up, short if down, and otherwise no trade."""

from dataclasses import dataclass

from ledger import command_line, run
from tickwise import Posterior


@dataclass
class TrendRule:
    confidence: float = 0.7
    position: float = 0.0

    def __call__(self, posterior: Posterior) -> float:
        # On a price grid most ticks do not move, so the odds are those of the ticks that do.
        up, down = posterior.forecast.prob_up, posterior.forecast.prob_down
        if max(up, down) > self.confidence * (up + down):
            self.position = 1.0 if up > down else -1.0
        return self.position


if __name__ == "__main__":
    parser = command_line(__doc__, model="jump-diffusion", cost=0.5)
    parser.add_argument("--confidence", type=float, default=TrendRule.confidence, help="the probability to act at")
    options = parser.parse_args()
    run(TrendRule(options.confidence), options)
