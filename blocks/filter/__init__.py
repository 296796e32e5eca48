"""The discrete-time filter block: its keys, its designs and its start."""
