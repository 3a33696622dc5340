"""Lets `python -m nptest_r` stand in for the nptest-r command."""

from ._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
