"""Each kind of result in words and tables. `Result.summary` finds them by `shown_as`."""
