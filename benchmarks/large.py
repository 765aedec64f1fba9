"""Fits of up to a million units: time, its growth, and memory."""

from benchmarks.fit import HEADER, peer_rows
from benchmarks.timing import duration, peak_memory, table, timed
from benchmarks.weibull import fit_jaxrel, simulated, time_survreg

SEEDS = range(4)

if __name__ == "__main__":
    growth = []
    for size in (125_000, 250_000, 500_000, 1_000_000):
        ours = timed(fit_jaxrel, (simulated(size, seed) for seed in [*range(10, 15), *SEEDS]))
        growth.append([f"{size:,}", duration(ours.seconds), f"{ours.seconds / size * 1e9:.0f} ns", peak_memory()])
    table("Growth of jaxrel's fit", ["units", "time", "for each unit", "peak memory of the process"], growth)
    table("Fit, 1,000,000 units", HEADER, peer_rows(ours, time_survreg(size, SEEDS), size, SEEDS[-2:]))
