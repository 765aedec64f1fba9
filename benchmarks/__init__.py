"""Side-by-side timings. Run them all with `python run.py benchmark`, or name some: `... benchmark fit plan`."""
