"""The contract, and a folder for each family of models. Only this folder knows one family from another."""
