from dataclasses import replace

import numpy as np
import pytest

from climtune.engine.base.covariance import Covariance
from climtune.engine.methods import entry
from climtune.engine.space import Parameter, Space
from climtune.engine.study import Run, Study, Target

SLOPES, OBSERVED = np.array([[1.0, 0.5, -0.2], [0.3, -1.0, 0.8]]), np.array([0.4, -0.3, 0.2])
PRIOR, ERRORS = np.array([[1.0, 0.3], [0.3, 0.5]]), np.array([[0.2, 0.05, 0], [0.05, 0.1, 0], [0, 0, 0.3]])
STUDY = Study(
    Space((Parameter("a", -50, 50, 0), Parameter("b", -50, 50, 0))),
    tuple(map(Target, "xyz", OBSERVED, np.sqrt(ERRORS.diagonal()))),
    prior=Covariance(["a", "b"], PRIOR),
    covariance=Covariance(["x", "y", "z"], ERRORS),
)
METHOD, Options = entry("kalman").method(), entry("kalman").options()


def iterate(study, options, fails=()):
    for k, run in enumerate(METHOD.propose(study, options, None).runs):
        metrics = dict(zip("xyz", study.space.values([run.parameters])[0] @ SLOPES, strict=True))
        made = Run(f"r{len(study.runs)}", run.parameters, "failed" if k in fails else "done", metrics, label=run.label)
        study = replace(study, runs=(*study.runs, made))
    return study


def textbook(times):
    """The mean after so many updates, in each of which the prior counts as an observation too."""
    data = SLOPES @ np.linalg.inv(ERRORS)
    return np.linalg.solve(times * data @ SLOPES.T + (times + 1) * np.linalg.inv(PRIOR), times * data @ OBSERVED)


@pytest.mark.parametrize("variant", ["transform", "unscented"])
class TestOnALinearModel:
    def test_each_iteration_is_the_kalman_update(self, variant):
        study, options = STUDY, Options(variant=variant)
        for times in (1, 2, 3):
            result = METHOD.analyse(study := iterate(study, options), options).result
            assert list(result["recommended"].values()) == pytest.approx(textbook(times), abs=1e-4)
            assert result["iterations"] == times and result["converged"] == (times > 1)

    def test_it_goes_on_without_failed_members(self, variant):
        options = Options(variant=variant)
        study = iterate(STUDY, options, fails=(0, 2))
        assert "without 2 members" in " ".join(METHOD.analyse(study, options).notes)
        after = iterate(iterate(study, options), options)
        assert len(after.runs) == 3 * len(study.runs)
        assert list(METHOD.analyse(after, options).result["recommended"].values()) == pytest.approx(
            textbook(3), abs=0.06
        )
