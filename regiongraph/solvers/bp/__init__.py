"""Sweeps over factors and variables: belief propagation, max-product and mean field."""
