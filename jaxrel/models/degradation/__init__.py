"""Characteristics that drift towards a threshold."""
