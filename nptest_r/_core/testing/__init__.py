"""Nulls, statistics, scales and calibrations, and the one test that joins them."""
