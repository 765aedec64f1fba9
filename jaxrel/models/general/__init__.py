"""All that jaxrel asks of a model beyond the contract, in general forms that a family may replace."""
