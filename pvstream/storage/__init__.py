"""The two folders that pvstream writes: the output and the state."""
