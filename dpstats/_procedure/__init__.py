"""The shape of every test: its inputs, its summary, its plan and its answer."""
