"""What a series bridge multiplies the treatment's terms by, and the instruments for those."""

from dataclasses import dataclass, replace

import numpy as np

from hierarchy_models.data.design import CovariateDesign, least_squares
from hierarchy_models.data.sample import Floats, Integers, Rows, Sample
from hierarchy_models.data.thinning import thinned
from hierarchy_models.data.whitening import inverse_square_root
from hierarchy_models.estimators.series.bridge_sides import BridgeSides, SideScores
from hierarchy_models.inference.subgroups import Members
from hierarchy_models.inference.variance import RowTerms, spread

SCORE, POWER = 3, 4  # two of the kinds of modifier

_HELD_ROWS = 20_000  # to which the first stage is fitted
_FAR = 4.0  # standard deviations, past which a power is held


@dataclass(frozen=True)
class Series:
    """The question: terms of the treatment, each of some order, and outcomes [row, outcome].

    The first outcome sets the shrinkage. `tilt` weights the rows [row] in the fit alone.
    """

    terms: RowTerms
    orders: tuple[int, ...]
    outcomes: RowTerms
    tilt: RowTerms | None = None


@dataclass(frozen=True)
class _Powers:
    """The square and cube of the outcome's index in the covariates and X, and X's own squares.

    An outcome that bends in those, as a risk does, would otherwise pass for a bend in the dose.
    """

    index: Floats  # [deal, covariate or score of X, 1], of unit variance
    first_stage: Floats  # [deal, instrument, power]

    @classmethod
    def of(
        cls, known: Floats, plain: Floats, sides: tuple[Floats, Floats], y: Floats, shares: Floats
    ) -> "_Powers":
        """`known` is the design and then simple terms, and `sides` are X and its prediction."""
        (x, predicted), width = sides, plain.shape[1]
        slopes = least_squares(_beside(known, predicted), y[None], shares)
        index = np.concatenate([slopes[:, 1:width], slopes[:, known.shape[1] :]], axis=1)
        spreads = np.sqrt(shares @ (_beside(plain[:, 1:], x) @ index) ** 2)
        found = cls(index / (spreads[:, None] + 1e-300), np.zeros(0))
        instruments = found._instruments(known, plain, predicted)
        return replace(found, first_stage=least_squares(instruments, found(plain, x), shares))

    def __call__(self, plain: Floats, x: Floats) -> Floats:
        """Return [deal, row, power], as Hermite polynomials."""
        along = (_beside(plain[:, 1:], x) @ self.index).clip(-_FAR, _FAR)
        squares = np.dstack([along, x.clip(-_FAR, _FAR)]) ** 2
        return np.dstack([(squares - 1) / 2**0.5, (along**3 - 3 * along) / 6**0.5])

    def predicted(self, known: Floats, plain: Floats, x: Floats) -> Floats:
        return np.asarray(self._instruments(known, plain, x) @ self.first_stage)

    def _instruments(self, known: Floats, plain: Floats, x: Floats) -> Floats:
        line = known[:, plain.shape[1], None]
        return _beside(known, np.dstack([x, x * line, self(plain, x)]))


@dataclass(frozen=True)
class Modifiers:
    """Reads rows. X's scores become uncorrelated standard scores of what the covariates leave."""

    terms: RowTerms
    simple: int  # how many of them are at most quadratic
    design: CovariateDesign
    groups: Members
    shares: Floats  # [group]
    scores: SideScores
    centring: Floats  # [deal, column of the design, score]
    scaling: Floats  # [deal, score, score]
    first_stage: Floats  # [deal, column of the design, simple term or score of Z; score]
    strength: float  # its F for the weakest mixture of scores, on average over the deals
    powers: _Powers | None  # for a dose
    design_effect: float  # how many times clusters multiply the variance of a dose's terms

    @classmethod
    def of(cls, sample: Sample, sides: BridgeSides, series: Series, groups: Members) -> "Modifiers":
        rows, simple = thinned(sample, _HELD_ROWS).rows, sum(one <= 2 for one in series.orders)
        shares, design = rows.weight / rows.weight.sum(), CovariateDesign.of(rows, sides.covariates)
        (z, x), plain = sides.scores(rows), design(rows.values)
        centring = least_squares(plain, x, shares)
        x = x - plain @ centring
        scaling = np.array([inverse_square_root(own.T * shares @ own) for own in x])
        x, known = x @ scaling, np.hstack([plain, series.terms(rows)[:, 1:]])
        size = rows.weight.sum() ** 2 / rows.weight_squared.sum()
        few = known[:, : plain.shape[1] + simple - 1]
        first_stage = least_squares(_beside(few, z), x, shares)
        left = x - _beside(known, z) @ least_squares(_beside(known, z), x, shares)
        gain = x - known @ least_squares(known, x, shares) - left
        signal, noise = (own.swapaxes(1, 2) * shares @ own for own in (gain, left))
        ratios = np.linalg.eigvals(np.linalg.solve(noise + 1e-9 * np.eye(x.shape[2]), signal)).real
        weakest = ratios.min(axis=1, initial=np.inf).mean()
        powers, layout, design_effect = None, sample.layout, 1.0
        if layout.dose and layout.clusters:
            smooth, outcome = np.hstack([few, x[0]]), series.outcomes(rows)[:, :1]
            residuals = outcome - smooth @ least_squares(smooth, outcome, shares)
            scores = known[:, plain.shape[1] :] * residuals
            clustered = np.square(spread(rows, scores, layout.clusters)).sum()
            excess = clustered / (np.trace(spread(rows, scores)) + 1e-300) - 1
            design_effect += max(float(excess), 0) * layout.n / float(rows.count.sum())
        if layout.dose and sides.bends and plain.shape[1] + x.shape[2] > 1:
            outcome, predicted = series.outcomes(rows)[:, :1], _beside(few, z) @ first_stage
            powers = _Powers.of(few, plain, (x, predicted), outcome, shares)
        return cls(
            series.terms,
            simple,
            design,
            groups,
            shares @ groups(rows),
            sides.scores,
            centring,
            scaling,
            first_stage,
            float(layout.n / rows.count.sum() * size * weakest),
            powers,
            float(design_effect),
        )

    @property
    def kinds(self) -> Integers:
        """[modifier]: the constant, a covariate, a group, a score of X or a power, from 0 to 4."""
        powers = self.powers.first_stage.shape[2] if self.powers else 0
        sizes = [1, self.design.width - 1, len(self.shares), self.scaling.shape[2], powers]
        return np.repeat(range(len(sizes)), sizes)

    def __call__(self, rows: Rows) -> tuple[Floats, Floats, Floats]:
        """Return the terms, the modifiers [deal, row, ·], and those as they are predicted."""
        terms, plain, (z, x) = self.terms(rows), self.design(rows.values), self.scores(rows)
        seen = np.hstack([plain, self.groups(rows) - self.shares])
        known = np.hstack([plain, terms[:, 1 : self.simple]])
        predicted = _beside(known, z) @ self.first_stage
        x = (x - plain @ self.centring) @ self.scaling
        if self.powers:
            x = np.dstack([x, self.powers(plain, x)])
            predicted = np.dstack([predicted, self.powers.predicted(known, plain, predicted)])
        return terms, _beside(seen, x), _beside(seen, predicted)


def _beside(shared: Floats, by_deal: Floats) -> Floats:
    return np.dstack([np.broadcast_to(shared, (len(by_deal), *shared.shape)), by_deal])
