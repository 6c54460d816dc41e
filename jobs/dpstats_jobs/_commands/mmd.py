"""`dpstats mmd`: do two samples differ?"""

import argparse

from dpstats_jobs._single_test import add_test_arguments, run_test


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_test_arguments(parser, "mmd")


def run(arguments: argparse.Namespace) -> int:
    return run_test(arguments, "mmd")
