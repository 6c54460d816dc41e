"""`dpstats hsic`: are two sets of variables dependent?"""

import argparse

from dpstats_jobs._single_test import add_test_arguments, run_test


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_test_arguments(parser, "hsic")


def run(arguments: argparse.Namespace) -> int:
    return run_test(arguments, "hsic")
