"""The output folder: checked before the work, and no cause to lose a result after it."""

from argparse import Namespace
from collections.abc import Collection
from pathlib import Path

from .. import io
from ..io import kept_in, require_free, require_unlocked, spare_folder
from ..phantom import Phantom
from ..statistics import Reconstruction


def require_ready(args: Namespace, names: Collection[str]) -> None:
    require_free(args.out, names, args.overwrite)
    require_unlocked(args.out / name for name in names)


def write_result(
    args: Namespace,
    result: Reconstruction,
    truth: Phantom | None = None,
    grid: io.PixelGrid | None = None,
) -> list[Path]:
    try:
        require_free(args.out, io.output_names(args.out, grid), args.overwrite)
    except OSError as error:  # the folder has changed during the run
        spare = spare_folder(args.out)
        io.write_outputs(spare, result, truth=truth, grid=grid)
        raise kept_in(spare, error) from error
    return io.write_outputs(args.out, result, overwrite=args.overwrite, truth=truth, grid=grid)
