"""The promises of past releases. The modules named release_* are shared with record.py."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))
