"""Every tuned number of the default method. docs/model.md has the model that they belong to."""

from typing import NamedTuple


class Path(NamedTuple):
    """A continuation: the data start loose and tighten, under a prior that is held."""

    steps: tuple[int, int]  # with one input, which has far more wrong minima, and with several
    looseness: float  # the relative error that the data are allowed at first
    strength: float
    knee: float
    guided: bool  # whether edges cost little where the data jump


class Settings(NamedTuple):
    """Chosen on the tuning bodies that the benchmarks name. Sizes are of log σ unless stated."""

    # The prior.
    knee: float = 0.05  # the jump from which on an edge costs only its logarithm
    layered_knee: float = 0.2  # in tetrahedra that edges cross, which lie between two tissues
    rounding: float = 0.003  # the jump below which the cost is quadratic
    level_std: float = 3.0  # of the body's level about the uniform fit, and of the log gain
    slope_std: float = 0.3
    contacts_std: tuple[float, float] = 2.5, 0.7  # of their logarithms: in common, and each
    coupling_std: float = 0.3  # of each smooth pattern in its logarithm
    # The coupling's jumps: their share of the strength, their rounding, and the weight of σ's.
    field_prior: tuple[float, float, float] = 1.0, 0.01, 1.0
    blur_std: float = 0.05  # like the next two, in radii
    electrode_std: float = 0.05
    outline_std: float = 0.02
    outline_degree: tuple[int, int] = 4, 2  # of its polynomial, in a plane and on a solid
    warp_degree: tuple[int, int] = 4, 2
    # A held nuisance is fitted once a first look at the data gives it this size.
    # For the coupling: always; and of the mean jump in a plane, in a solid and under a filter.
    least_coupling: tuple[float, ...] = 0.015, 0.025, 0.075, 0.15
    least_blur: float = 0.8  # in cells
    soft_edge: float = 0.018  # in radii: edges up to this width are taken for the body's own
    least_shift: float = 0.12  # like the next, times the root of a cell's width; all in radii
    least_outline: tuple[float, float] = 0.055, 0.025  # or else this share of the mean jump
    least_warped: float = 0.7  # of that, while a warp is carried too
    strengths: tuple[float, float] = 0.5, 100.0  # the range of the estimate
    evidence_factor: float = 1.5  # on MacKay's estimate, which takes mesh error for detail

    # The discretisation error, as shares of the local power density.
    floor: float = 0.02  # everywhere
    per_jump: float = 0.2  # for each unit of the fit's mean jump around a cell
    per_gap: float = 0.85  # of the gap between a cell's power and the mean around its corners
    common: tuple[float, float] = 0.05, 3.0  # a factor on all pairs: everywhere, and per jump
    rim_error: float = 0.3  # in the cells at the outline, under a point spread
    dof: float = 6.0  # of Student's t, for each point as a whole
    # That of voltages: relative, at least and for a cell as wide as the body's radius.
    voltage_error: tuple[float, float] = 0.01, 0.3
    voltage_noise: tuple[float, float] = 0.005, 0.05  # its range, over the voltages' rms
    # Cells miss the peaks at an electrode's ends, so power densities see another contact than
    # voltages do. This is the deviation of the logarithm of the ratio.
    contact_error: float = 0.3

    # The search. Folded anatomy needs a weak prior on the way, and thin shells a guided one.
    paths: tuple[Path, ...] = (
        Path((8, 7), 1.0, 2.0, 1.0, False),
        Path((11, 7), 1.0, 10.0, 0.1, True),
    )
    restart: Path = Path((5, 5), 0.3, 7.0, 0.1, True)  # from the better end, if the two disagree
    probe: Path = Path((6, 6), 0.1, 10.0, 0.1, False)  # estimates correlated noise at each step
    correlated: float = 1.5  # the noise at the probe's end over its white part, if it is correlated
    restarts: int = 3
    path_rounding: tuple[float, float] = 0.3, 0.03  # at its first step and at its last
    recycled: int = 3  # earlier steps that each solve starts from
    momentum: tuple[float, int] = 0.9, 2  # its share of the last move, and the step it starts at
    first_look: float = 0.5  # the share of a path before held nuisances are carried
    revisions: tuple[int, ...] = 0, 2, 4  # the steps after a path that estimate noise and strength
    settling: tuple[int, int] = 4, 30  # steps under the whole model: before comparing; at most
    settled: float = 0.003  # the mean step, where the data tell, at which the search ends
    agreement: float = 0.04  # likewise, the mean difference of two searches that agree
    longest_step: float = 1.5
    step_tolerance: float = 0.1  # of conjugate gradients
    step_limit: tuple[int, int] = 20, 10  # on their number: with one input, and with several
    draw_tolerance: float = 0.03  # the same two for the uncertainty
    draw_limit: tuple[int, int] = 50, 25
    # Both again, behind a point spread. It hides whole tissues' levels from the data, though not
    # from the preconditioner, so a solve seems done long before it has found their variance.
    filtered_solve: tuple[float, int] = 0.003, 50

    # The guards.
    refuted: float = 0.1  # a minimum whose cost is higher by this share is not searched from again
    unseen: float = 0.8  # the amplitude of smooth structure that the data may have missed
    unseen_length: float = 0.25  # its scale, in radii
    unseen_prior: tuple[float, float] = 3.0, 0.1  # its strength at most, and its rounding
    bias: float = 1.8  # of the step that the fit would take under a weaker prior
    bias_prior: tuple[float, float] = 1 / 12, 0.03  # its share of the strength, and its rounding
    other: float = 0.7  # of the difference to the second search
    pooling: tuple[int, float] = 40, 0.125  # of the last three: at most passes, and radii
    at_edges: tuple[float, float] = 0.16, 0.05  # of a cell's largest jump, and of those near it
    drowned: float = 0.7  # of the blur
    strain: float = 1.5  # of the warp over the radius: what its polynomial may have missed
    poor_fit: float = 2.0  # of the mean squared residual over the expected one
    poor_local_fit: float = 3.0  # likewise, within a few cells
    poor_voltage_fit: float = 4.0
    # A residual with this share of the data's variance, and this share of their size, is disorder.
    disorder: tuple[float, float] = 0.8, 0.25
    one_input_range: float = 400.0  # of σ; a wrong input is likelier than more

    # Trust.
    tolerance: float = 0.15
    margin: float = 2.3  # deviations that must fit within the tolerance


SETTINGS = Settings()
