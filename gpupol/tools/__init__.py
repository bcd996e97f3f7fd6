"""The demo, the self-check and the benchmark."""
