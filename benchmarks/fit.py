"""One warm fit of 150 units with standard errors, from a new table each call."""

from benchmarks.timing import Timed, agree, duration, table, timed
from benchmarks.weibull import PEERS, fit_jaxrel, installed, simulated, time_survreg

ROUNDS = 9
SEEDS = range(400)


def peer_rows(ours: Timed, survreg: Timed | None, size: int, seeds: range) -> list[list[str]]:
    """Each peer ends on the same data set as jaxrel did."""
    found = {"R survreg": survreg}
    for name, fit in PEERS.items():
        found[name] = timed(fit, (simulated(size, seed) for seed in seeds)) if installed(name) else None
    rows = [["jaxrel", duration(ours.seconds)]]
    for name, theirs in found.items():
        if theirs is None:
            rows.append([name, "skipped: not installed"])
        else:
            difference = agree(name, ours.answer, theirs.answer, 2e-3)
            rows.append([name, duration(theirs.seconds), f"{theirs.seconds / ours.seconds:.1f}x", difference])
    return rows


HEADER = ["tool", "time", "jaxrel is faster by", "answers differ by"]


def in_turn(seeds: range) -> tuple[float, Timed, Timed | None]:
    ours, theirs = timed(fit_jaxrel, [simulated(150, seed) for seed in seeds]), time_survreg(150, seeds)
    return (1.0 if theirs is None else theirs.seconds) / ours.seconds, ours, theirs


if __name__ == "__main__":
    # A shared machine's speed drifts, so the two take turns and the round with the middle ratio is shown.
    rounds = sorted((in_turn(SEEDS) for _ in range(ROUNDS)), key=lambda found: found[0])
    _, ours, survreg = rounds[ROUNDS // 2]
    rows = peer_rows(ours, survreg, 150, SEEDS[-30:])
    table("Fit, 150 units", HEADER, rows)
    if survreg is not None:
        print(f"\nOver {ROUNDS} rounds, jaxrel was faster than survreg by {rounds[0][0]:.1f}x to {rounds[-1][0]:.1f}x.")
