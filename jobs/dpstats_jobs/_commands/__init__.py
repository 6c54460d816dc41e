"""One module per command, each with `add_arguments(parser)` and `run(arguments) -> int`.

A command whose flags depend on its first words has `run_words(prog, words) -> int` instead.
"""
