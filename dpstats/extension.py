"""What a new test, statistic or engine is built from, beyond the public names.

Any release may change these names. docs/reference/architecture.md has the steps and whole examples.

A test
    Subclass `Options`, and declare each field with `option` and a parser such as `whole`, `one_of` or
    `switch`. Subclass one of the two forms of `Test`, give it a `Wording`, and put the class in the dict
    `TESTS`. `parse_test` then builds it from its name and a user's options. It reads the data into a
    `Summary`, which answers a `Question`.
A test of scores
    A `ScoreTest` measures a `ScoreSummary`, whose scores one record moves by at most 1.
A permutation test
    A `PermutationTest` names a `Design` and a `Statistic`. The design says what is permuted, and gives the
    `Sensitivity` for a given `Rounding`. The statistic states its `Cost`, and permutes by a `Secret`.
The data
    A `Sample` has `Rows`, and a `Column` of some `Kind` for each value of a row. `Stacked` joins rows.
An engine
    An `Engine` states its `Resources` and opens a `Scratch`. It runs the tasks of a `Work`, and adds up the
    `Sums` that they return, which are dicts of arrays. A test uses an engine through a `Workspace`.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__package__, __file__)
