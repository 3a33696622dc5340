"""What the mirrors of R's gss and assist share, and nothing else uses."""
