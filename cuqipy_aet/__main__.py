"""``python -m cuqipy_aet`` is the command ``cuqipy-aet``."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
