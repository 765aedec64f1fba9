"""One warm fit of 150 units with standard errors, from a new table each call."""

from benchmarks.timing import Timed, agree, duration, table, timed
from benchmarks.weibull import PEERS, fit_jaxrel, installed, simulated, time_survreg


def peer_rows(ours: Timed, size: int, seeds: range, peers: list[str], calls: int) -> list[list[str]]:
    """Each peer ends on the same data set as jaxrel did."""
    found = {"R survreg": time_survreg(size, seeds)}
    for name in peers:
        found[name] = (
            timed(PEERS[name], (simulated(size, seed) for seed in seeds[-calls:])) if installed(name) else None
        )
    return [
        [name, "skipped: not installed"]
        if theirs is None
        else [
            name,
            duration(theirs.seconds),
            f"{theirs.seconds / ours.seconds:.1f}x",
            agree(name, ours.answer, theirs.answer, 2e-3),
        ]
        for name, theirs in found.items()
    ]


HEADER = ["tool", "time", "jaxrel is faster by", "answers differ by"]

if __name__ == "__main__":
    ours = timed(fit_jaxrel, [simulated(150, seed) for seed in range(1000)])
    table(
        "Fit, 150 units",
        HEADER,
        [["jaxrel", duration(ours.seconds)], *peer_rows(ours, 150, range(1000), list(PEERS), 30)],
    )
