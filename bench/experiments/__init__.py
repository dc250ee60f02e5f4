"""One module per experiment, each with `run(lab) -> list[Table]`."""
