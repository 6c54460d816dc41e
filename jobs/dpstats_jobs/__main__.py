import sys

from dpstats_jobs._cli import main

if __name__ == "__main__":
    sys.exit(main())
