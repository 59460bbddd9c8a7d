"""History streamed through the pipeline, and the demo."""
