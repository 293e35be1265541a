"""The modules named assignment_* hold a case for each public class."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))
