"""Assignments that reach an object through its parts, a callback or a subclass."""

import numpy as np
import pytest
from assignment_parts import DATA, FIELD, X, agree, mean, of_likelihood, posterior

import cuqipy_aet as aet
from cuqipy_aet.geometry import Sigmoid


def test_a_scale_assigned_to_a_likelihoods_noise_takes_effect():
    def build(scale):
        return aet.likelihood.PointwiseLikelihood(mean(), DATA, scale)

    likelihood = build(5.0)
    for scale in (None, 2.0):
        likelihood.distribution.scale = scale
        assert agree(of_likelihood(likelihood), of_likelihood(build(scale)))


def test_a_posterior_whose_model_has_a_new_geometry_is_refused():
    target = posterior()
    target.model.domain_geometry = Sigmoid(FIELD)
    with pytest.raises(ValueError, match="Build a new posterior"):
        aet.solver.GaussNewton(target)


def test_a_point_assigned_by_a_callback_is_evaluated():
    def move(sampler, index, total):
        sampler.current_point = 3 * X

    sampler = aet.sampler.PCN(posterior(), seed=0, callback=move).sample(1)
    assert sampler.current_likelihood_logd == pytest.approx(posterior().likelihood.logd(3 * X))


def test_an_impossible_step_size_is_refused():
    sampler = aet.sampler.PCN(posterior(), seed=0)
    sampler.scale = 2
    with pytest.raises(ValueError, match="at most 1"):
        sampler.sample(1)


def test_a_subclass_of_a_record_may_have_attributes_of_its_own():
    phantom = type("Labelled", (aet.phantom.Phantom,), {})(1.0)
    phantom.label = "liver"
    assert phantom.label == "liver"


def test_the_heaviside_problem_keeps_the_options_of_an_assigned_likelihood():
    modes = []
    for kind in ("heaviside", "sigmoid"):
        built = aet.testproblem.AET2D(prior=kind, rings=4, num_terms=3)
        noise = aet.distribution.PointwiseNoise(built.model, 1.0, model_error=2, name="y")
        built.likelihood = noise.to_likelihood(built.data)
        modes.append(np.asarray(built.MAP()))
    assert modes[0] == pytest.approx(modes[1])
