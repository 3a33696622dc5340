"""Tables and figures, built from plain values."""
