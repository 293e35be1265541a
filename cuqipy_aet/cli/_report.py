"""The summary with which a command ends."""

from pathlib import Path

from ..statistics import Reconstruction

Report = dict[str, str]  # a line for each label


def describe(result: Reconstruction) -> Report:
    """What was found, and how far it can be relied on."""
    settings, info = result.settings, result.info

    def origin(name: str) -> str:
        return "estimated" if settings[name] is None else "given"

    prior = f", {info['prior']} prior" if "prior" in info else ""
    report = {"Method": f"{settings['method']}{prior}, on {result.mesh.num_cells:,} cells"}
    if result.levels is not None:
        levels = "background {:.4g}, inclusions {:.4g}".format(*result.levels)
        report["Levels"] = f"{levels} ({origin('levels')})"
    else:
        report["Range"] = f"{result.mean.min():.4g} to {result.mean.max():.4g}"
    if result.noise_std is not None:
        deviations = ", ".join(f"{std:.3g}" for std in result.noise_std[:6])
        more = ", ..." * (len(result.noise_std) > 6)
        report["Noise"] = f"standard deviation {deviations}{more} ({origin('noise_std')})"
    report["Trusted"] = f"{result.trusted_share:.0%} of the area"
    if "misfit_ratio" in info and "fits" in info:
        verdict = "explains" if info["fits"] else "does not explain"
        report["Fit"] = f"the result {verdict} the data (misfit ratio {info['misfit_ratio']:.2g})"
    if result.diagnostics is not None:
        report["Convergence"] = str(result.diagnostics)
    elif "reason" in info:
        report["Convergence"] = f"{info['reason']}, after {info['nit']} steps"
    return report


def files(paths: list[Path]) -> Report:
    return {"Files": f"{', '.join(path.name for path in paths)} in {paths[0].parent}"}
