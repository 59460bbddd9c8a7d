"""What replay and the daemon share: what is due, doing it, and saving the result."""
