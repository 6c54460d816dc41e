"""`dpstats doctor`: can every worker run a test, and reach its storage?"""

import argparse
import json

from dpstats_jobs._engines import EngineSettings, open_engine
from dpstats_jobs._preflight.arguments import outline_of, parse_test, take_test_words
from dpstats_jobs._preflight.diagnosis import diagnose


def add_arguments(parser: argparse.ArgumentParser) -> None:
    take_test_words(parser)


def run(words: argparse.Namespace) -> int:
    test, arguments = parse_test(words, "Check every worker's software, input and scratch for a test.")
    outline = outline_of(arguments, test)
    with open_engine(EngineSettings.from_arguments(arguments)) as engine:
        found = diagnose([outline], engine)
    print(json.dumps(found.to_dict(), indent=2) if arguments.json else found, flush=True)
    return 0 if found.ok else 1
