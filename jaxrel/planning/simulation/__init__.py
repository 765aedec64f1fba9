"""What happens when a plan is run many times."""
