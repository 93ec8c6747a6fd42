import sys

from fasthedge.cli import main

if __name__ == "__main__":
    sys.exit(main())
