import sys

from dpstats_jobs._cli import program

if __name__ == "__main__":
    sys.exit(program())
