"""Every tuned number of the default method. docs/model.md has the model that they belong to."""

from typing import NamedTuple


class Continuation(NamedTuple):
    """A run of steps in which the data count more and more, under a fixed prior."""

    steps: tuple[int, int]  # with one input, which has far more wrong minima, and with several
    first_error: float  # the relative error that the data are allowed in the first step
    strength: float  # of the edge prior
    knee: float  # of the edge prior
    guided: bool  # whether edges cost little where the data jump


class Settings(NamedTuple):
    """The numbers, as chosen on the tuning bodies that the benchmarks name.

    Sizes are differences of log σ unless stated. A radius is that of the body.
    """

    # The edge prior.
    knee: float = 0.05  # a larger jump costs only its logarithm
    layered_knee: float = 0.2  # the knee for tetrahedra that edges cross
    rounding: float = 0.003  # a smaller jump costs its square
    strengths: tuple[float, float] = 0.5, 100.0  # the range in which the strength is estimated
    evidence_factor: float = 1.5  # raises MacKay's estimate, which takes mesh error for detail
    level_std: float = 3.0  # of the body's level about the uniform fit, and of the log gain
    slope_std: float = 0.3  # of the gradient of log σ across the body, per radius

    # The priors of the nuisance parameters.
    contacts_std: tuple[float, float] = 2.5, 0.7  # of the log conductances: common part, own part
    coupling_std: float = 0.3  # of each smooth pattern in the log coupling
    coupling_rounding: float = 0.01  # a smaller jump of the log coupling costs its square
    blur_std: float = 0.05  # in radii
    electrode_std: float = 0.05  # in radii
    outline_std: float = 0.02  # in radii
    shape_degree: tuple[int, int] = 4, 2  # of an outline's or a warp's polynomial, in 2D and in 3D

    # The sizes from which a held nuisance is freed. Smaller ones could be the mesh's own error.
    least_coupling: float = 0.015  # the deviation of the log coupling, plus this much
    least_coupling_per_jump: tuple[float, ...] = 0.025, 0.075, 0.15  # in 2D, in 3D, under a filter
    least_blur: float = 0.8  # in cell widths
    soft_edge: float = 0.018  # in radii: an edge up to this width is the body's own, and no blur
    least_shift: float = 0.12  # of an electrode, over the root of a cell's width; both in radii
    least_outline: float = 0.055  # the same for the outline
    least_outline_per_jump: float = 0.025  # or this times the body's mean jump, if that is more
    least_warped: float = 0.7  # the share of that least shift that suffices while a warp is carried
    least_shear: float = 0.1  # of a warp that leaves the outline in place

    # The discretisation error, as shares of the local power density.
    floor: float = 0.02  # everywhere
    per_jump: float = 0.2  # for each unit of the fit's mean jump around a cell
    per_gap: float = 0.85  # of the gap between a cell's power and the mean around its corners
    common: tuple[float, float] = 0.05, 3.0  # a factor on all pairs: everywhere, and per jump
    rim_error: float = 0.3  # in the cells at the outline, under a point spread
    dof: float = 6.0  # the degrees of freedom of Student's t, for each point as a whole
    # The relative error of voltages: its least value, and its rise for a cell one radius wide.
    voltage_error: tuple[float, float] = 0.01, 0.3
    voltage_noise: tuple[float, float] = 0.005, 0.05  # its range, over the voltages' rms
    # Cells miss the peaks at an electrode's ends, so power densities see another contact than
    # voltages do. This is the deviation of the logarithm of the ratio.
    contact_error: float = 0.3

    # The search. Folded anatomy needs a weak prior on the way, and thin shells a guided one.
    paths: tuple[Continuation, ...] = (
        Continuation((8, 7), 1.0, 2.0, 1.0, False),
        Continuation((11, 7), 1.0, 10.0, 0.1, True),
    )
    restart: Continuation = Continuation((5, 5), 0.3, 7.0, 0.1, True)  # if the two ends disagree
    restarts: int = 3  # at most
    agreement: float = 0.04  # the mean difference of two ends that agree, where the data tell
    clearly_worse: float = 0.1  # an end whose cost is higher by this share is not restarted
    noise_path: Continuation = Continuation((6, 6), 0.1, 10.0, 0.1, False)  # for correlated noise
    correlated: float = 1.5  # the least ratio of correlated noise to its white part
    path_rounding: tuple[float, float] = 0.3, 0.03  # the prior's rounding: first and last step
    carried_from: float = 0.5  # the share of a path after which held nuisances are carried
    revisions: tuple[int, ...] = 0, 2, 4  # the steps after a path that estimate noise and strength
    settling_steps: int = 4  # under the whole model, before two ends are compared
    max_settling_steps: int = 30
    settled: float = 0.003  # the mean step, where the data tell, at which the search ends
    momentum: float = 0.9  # the share of the last move that a settling step repeats
    momentum_from: int = 2  # the first settling step that does so
    longest_step: float = 1.5

    # Conjugate gradients. A limit counts their steps: with one input, and with several.
    recycled: int = 3  # the number of earlier moves that each solve treats apart
    step_tolerance: float = 0.1  # for a step of the search
    step_limit: tuple[int, int] = 20, 10
    draw_tolerance: float = 0.03  # for the uncertainty
    draw_limit: tuple[int, int] = 50, 25
    # The tolerance and the limit for the uncertainty behind a point spread. That hides the levels
    # of whole tissues from the data, though not from the preconditioner, so a solve seems done long
    # before it has found their variance.
    filtered_solve: tuple[float, int] = 0.003, 50

    # The guards. Each of the first three is multiplied by its weight.
    unseen_weight: float = 0.8  # the amplitude of smooth structure that the data may have missed
    unseen_length: float = 0.25  # the length scale of that structure, in radii
    unseen_prior: tuple[float, float] = 3.0, 0.1  # the prior's greatest strength, and its rounding
    bias_weight: float = 1.8  # of the step that the fit would take under a weaker prior
    bias_prior: tuple[float, float] = 1 / 12, 0.03  # its share of the strength, and its rounding
    minima_weight: float = 0.7  # of the difference between the two searches
    pooling: tuple[int, float] = 40, 0.125  # they are smoothed over at most: passes, and radii
    at_edges: tuple[float, float] = 0.16, 0.05  # of a cell's largest jump, and of those near it
    blur_weight: float = 0.7  # the share of a blur's width within which layers are lost
    warp_weight: float = 1.5  # times the warp in radii: the strain that its polynomial may miss
    surest_share: float = 0.1  # of the area: behind a point spread, no smaller part is surer

    # The signs that the model does not fit.
    poor_fit: float = 2.0  # the mean squared residual over the expected one
    poor_local_fit: float = 3.0  # the same within a few cells
    poor_voltage_fit: float = 4.0  # the same for voltages
    # Values are out of order if the residual has these shares of their variance and of their size.
    disorder: tuple[float, float] = 0.8, 0.25
    one_input_range: float = 400.0  # the ratio in σ beyond which a wrong input is likelier

    # Trust.
    tolerance: float = 0.15  # the error that a trusted cell may have
    margin: float = 2.3  # the number of deviations that must fit within the tolerance


SETTINGS = Settings()
