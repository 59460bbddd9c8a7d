"""What is due and when, and the drivers that do it: replay and the service."""
