"""Tests of linear hypotheses, under statsmodels' names."""

from typing import TYPE_CHECKING

import numpy as np

from pumastat.estimation.scores import standard_errors
from pumastat.formula.constraints import linear_constraints
from pumastat.results import wald
from pumastat.results.estimate import Estimate
from pumastat.tools import arguments
from pumastat.typing import Hypothesis

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults


class Testing(Estimate):
    def t_test(self, r_matrix: Hypothesis) -> "ContrastResults":
        """Test linear constraints one at a time.

        Parameters
        ----------
        r_matrix
            Text such as ``"educ = 0.1, union - exper = 0"``, a matrix R for Rθ = 0, or a pair
            ``(R, q)`` for Rθ = q.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        matrix, targets = linear_constraints(r_matrix, self._context.layout.names)
        loadings = matrix @ self._context.labeled.to_raw
        errors = standard_errors(loadings, self._covariance)
        df = self._full.sandwich.degrees_of_freedom(loadings)
        return wald.t_test(matrix @ self._params, targets, errors, df)

    def wald_test(
        self, r_matrix: Hypothesis, *, use_f: bool = True, scalar: bool = True
    ) -> "ContrastResults":
        """Test linear constraints together.

        Parameters
        ----------
        r_matrix
            As in `t_test`.
        use_f
            Refer the statistic to F, or else to χ². Only F allows for having few clusters.
        scalar
            Give the statistic as a number, or else as a 1 × 1 array, as statsmodels 0.14 does.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        matrix, targets = linear_constraints(r_matrix, self._context.layout.names)
        test = wald.joint_test(
            matrix @ self._params - targets,
            matrix @ self._context.labeled.to_raw,
            self._covariance,
            self._full.sandwich,
            arguments.flag("use_f", use_f),
        )
        if not arguments.flag("scalar", scalar):
            test.statistic = np.atleast_2d(test.statistic)
            if use_f:
                test.fvalue = test.statistic
        return test

    def f_test(self, r_matrix: Hypothesis) -> "ContrastResults":
        """statsmodels' name for `wald_test` on F."""
        return self.wald_test(r_matrix)
