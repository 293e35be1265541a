"""The flags of every command, and the checks that need no file.

Help and usage errors come from here alone, so these modules import only the standard library.
A command's module has `add_arguments` and `check`; its work is `run` in ``cli/_COMMAND.py``.
"""

from .parser import build_parser, check
