"""Where the sites and the sun are, and what a clear sky gives."""
