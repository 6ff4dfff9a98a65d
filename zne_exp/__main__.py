"""`python -m zne_exp`: config in, exit code out."""

import sys

from zne_exp.cli.app import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
