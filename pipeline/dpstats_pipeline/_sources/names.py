"""The rule for column names, for the code that takes it from this package with its tables."""

from dpstats import extension

NameIndex = extension.NameIndex
fold = extension.fold
