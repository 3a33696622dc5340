"""Read the columns that a formula needs from files as people save them."""
