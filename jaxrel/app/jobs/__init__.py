"""What a worker does. Each job takes and returns plain values, and draws nothing."""
