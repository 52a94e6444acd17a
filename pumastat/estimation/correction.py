"""What the covariance asks of whatever was estimated before the coefficients were."""

from pumastat.tools.arrays import Floats


class Correction:
    """The defaults are those of something that was not estimated at all.

    A two-step estimator's score gains the first step's influence, times the derivative of the
    second step's equations in it (Newey and McFadden, Large sample estimation and hypothesis
    testing, 1994, section 6).
    """

    @property
    def refits_design(self) -> bool:
        """Whether it is a least-squares fit of the labeled outcome on the design, and more.

        The labeled scores then hold its residuals, so CR2 uses the labeled rows' own leverages.
        """
        return False

    @property
    def parameters(self) -> int:
        """How many coefficients it fitted to the labeled outcome. They leave `df_resid`."""
        return 0

    @property
    def inflation(self) -> float:
        """A factor on every variance, for what it fitted on both samples."""
        return 1.0

    def influence(self, lambdas: Floats, params: Floats) -> Floats | None:
        """What each labeled row adds to the full model's score by moving this estimate.

        It is labeled rows × design columns, in the columns' own units and without the rows'
        weights. The full model has the coefficients `params`, and a λ for each predictor.
        """
        return None

    def added_meat(self, params: Floats) -> Floats | None:
        """Any variance of the full model's score that the rows do not show, in the same units."""
        return None

    def leverage(self, lambdas: Floats) -> Floats | float:
        """Each labeled row's leverage in this estimate, beyond its leverage on the design."""
        return 0.0
