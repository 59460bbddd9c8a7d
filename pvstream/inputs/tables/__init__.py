"""From cells to samples in our names and units, in UTC."""
