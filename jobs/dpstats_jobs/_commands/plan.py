"""`dpstats plan`: what a test will take, from shapes alone."""

import argparse
import json

from dpstats.errors import OptionError
from dpstats_jobs._engines import EngineSettings, open_engine
from dpstats_jobs._preflight.arguments import outline_of, parse_test, take_test_words
from dpstats_jobs._preflight.forecast import forecast


def add_arguments(parser: argparse.ArgumentParser) -> None:
    take_test_words(parser)


def run(words: argparse.Namespace) -> int:
    test, arguments = parse_test(words, "The method, tasks, memory, scratch, time and noise of a test.")
    outline = outline_of(arguments, test)
    with open_engine(EngineSettings.from_arguments(arguments)) as engine:
        found = forecast(outline, engine)
    print(json.dumps(found.to_dict(), indent=2) if arguments.json else found, flush=True)
    if not found.fits:
        raise OptionError(" ".join(found.refusals))
    return 0
