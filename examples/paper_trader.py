"""Holds a long position sized by forecast volatility, capped by value at risk, and stands aside after a jump."""

from dataclasses import dataclass

from ledger import command_line, run
from tickwise import Posterior

# Small changes of size cost more than they are worth.
_SMALLEST_CHANGE = 0.1


@dataclass
class RiskRule:
    volatility: float = 0.01
    """The account's intended standard deviation over one tick."""
    most_loss: float = 0.025
    """Its 1% value at risk may not be above this."""
    pause: int = 5
    """How many ticks to stand aside for."""
    most_size: float = 1.0
    waiting: int = 0
    size: float = 0.0

    def __call__(self, posterior: Posterior) -> float:
        jumped = (posterior.state.jump_probability or 0) > 0.5
        self.waiting = self.pause if jumped else max(self.waiting - 1, 0)
        forecast = posterior.forecast
        cap = min(self.most_size, self.most_loss / max(forecast.value_at_risk["0.01"], 1e-12))
        wanted = min(cap, self.volatility / max(forecast.return_.sd, 1e-12))
        if self.waiting:
            self.size = 0.0
        elif self.size > cap or abs(wanted - self.size) > _SMALLEST_CHANGE * wanted:
            self.size = wanted
        return self.size


if __name__ == "__main__":
    parser = command_line(__doc__, model="auto", cost=5)
    parser.add_argument("--volatility", type=float, default=RiskRule.volatility, help="the account's, over one tick")
    parser.add_argument("--most-loss", type=float, default=RiskRule.most_loss, help="its largest 1%% value at risk")
    parser.add_argument("--pause", type=int, default=RiskRule.pause, help="ticks to stand aside after a jump")
    options = parser.parse_args()
    run(RiskRule(options.volatility, options.most_loss, options.pause), options)
