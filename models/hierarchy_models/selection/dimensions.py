"""How many dimensions the proxies show, and which of the graph's independences they contradict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np
from scipy.special import ndtr

from hierarchy_models.data.features import Basis
from hierarchy_models.data.sample import Floats, Integers, Rows, Sample
from hierarchy_models.data.structure import Structure
from hierarchy_models.data.thinning import thinned
from hierarchy_models.data.whitening import inverse_square_root
from hierarchy_models.estimators.traits.factor_analysis import (
    Factors,
    filled_in,
    fit_factors,
    promax,
)
from hierarchy_models.estimators.traits.measurements import Measurements
from hierarchy_models.estimators.traits.proxy_features import ProxyFeatures
from hierarchy_models.inference.significance import smallest_of
from hierarchy_models.inference.variance import covariance_of_held_mean
from hierarchy_models.selection.continuity import ClassFits
from hierarchy_models.selection.dealing import FeatureRoles
from hierarchy_models.selection.local_dependence import LocalDependence
from hierarchy_models.selection.shapes import needed_terms
from hierarchy_models.selection.trait_products import confounding_products, shown_by_both_sides

MAX_DIMENSIONS = 8
_HELD_ROWS = 20_000  # to which the factors and the treatment bridges are fitted
_ABOVE_NOISE = 1.05  # times the largest eigenvalue that chance gives
_SLIGHT, _SLIGHT_SHARE = 0.15, 0.04  # a dimension's eigenvalue, and that over the first one's
_MOST_BEND = 0.1  # of the first eigenvalue
_SLIGHT_LINK = 0.1  # a correlation with the treatment or the outcome, given the causes
_SLIGHT_PAIR = 0.2  # a correlation between two proxies, given the causes
_CLEAR_LINK = 0.001  # its p-value, which is rough since the loadings are taken as known
_IN_A_PAIR = 0.8  # of an eigenvector's square
_MOST_LINKS = 6


@dataclass(frozen=True)
class FactorChoice:
    """The factors that leave the blocks unrelated, or as many as the sides can carry."""

    held: Measurements
    roles: FeatureRoles
    factors: Factors
    named: int = 0  # the first so many follow the graph
    relaxed: tuple[LocalDependence, ...] = ()
    left: tuple[LocalDependence, ...] = ()  # what is not allowed for
    is_enough: bool = True
    unresolved: tuple[int, ...] = ()  # covariates that act in more ways than the design can take

    @cached_property
    def deals(self) -> np.ndarray:
        return self.roles.deals(self.factors)

    @cached_property
    def products(self) -> Integers:
        held, factors = self.held, self.factors
        found = confounding_products(held, factors, self.roles.as_drawn > 0)
        return shown_by_both_sides(held, factors, self.deals[0], found) if len(found) else found

    @property
    def modifiers(self) -> list[int]:
        """The covariates in those `products`."""
        owner, size = self.held.features.covariates.owner, self.factors.count
        return sorted({owner[at - size] for at in self.products[:, 1].tolist() if at >= size})

    @property
    def is_discredited(self) -> bool:
        """Whether a proxy bears on both the treatment and the outcome, given unnamed factors.

        It then knows something of the cause that they miss, and no side may use it.
        """
        return not (self.named or self.roles.as_drawn.all())

    @property
    def links(self) -> tuple[LocalDependence, ...]:
        return *self.relaxed, *self.left

    @property
    def several_fit(self) -> bool:
        """Whether two or more factors account for the proxies, on the graph as it was drawn."""
        return self.factors.count > 1 and self.is_enough and not self.links

    @property
    def may_lack_a_factor(self) -> bool:
        """Whether the links to the treatment and the outcome are more than one stray edge."""
        direct = sum(isinstance(link.other, str) for link in self.links)
        return direct > 1 or (direct > 0 and self.is_discredited)

    @cached_property
    def in_classes(self) -> bool:
        return ClassFits(self.held, self.factors, self.roles).suffice()

    @cached_property
    def _white(self) -> Floats:
        return inverse_square_root(self.factors.noise)

    @cached_property
    def _noise(self) -> Floats:
        """[row, feature]: what the factors leave, as standard scores that are 0 for a blank."""
        held, unit = self.held, self._white @ self.factors.loadings
        values = filled_in(held.residuals, np.linalg.inv(self.factors.covariance)) @ self._white
        noise = (values - values @ unit @ np.linalg.pinv(unit)) * np.isfinite(held.residuals)
        return np.asarray(noise / (np.sqrt(held.shares @ noise**2) + 1e-12))

    def _errors(self, products: Floats) -> Floats:
        centred = products - self.held.shares @ products
        return np.sqrt(covariance_of_held_mean(self.held.sample, centred).diagonal())

    @cached_property
    def _variances(self) -> Floats:
        """Those of the correlations between two blocks' noise, which rare answers make unequal.

        A few pairs show how far clusters inflate them.
        """
        held, rows, pairs = self.held, self.held.sample.rows, np.arange(len(self.roles.owner))
        squares = self._noise**2
        found = squares.T * rows.weight_squared @ squares / rows.weight.sum() ** 2
        partner = np.abs(held.covariance * self.roles.apart).argmax(axis=1)
        errors = self._errors(self._noise * self._noise[:, partner])
        found *= np.median(errors**2 / (found[pairs, partner] + 1e-300))
        seen = np.sqrt(held.shares @ np.isfinite(held.residuals))
        return np.asarray(found / seen / seen[:, None] / seen / seen[:, None] * self.roles.apart)

    @cached_property
    def _chance(self) -> float:
        """The largest eigenvalue of such correlations, by the law of Marchenko and Pastur."""
        root = np.linalg.eigvalsh(self._variances)[-1] ** 0.5
        return float(root * (2 + root))

    @property
    def _bend(self) -> float:
        """The eigenvalue that skewed items add, since they follow a trait along a curve.

        To second order, a threshold gives the trait's square a loading of about 0.6 of the item's
        skewness times its squared loading.
        """
        held, factors = self.held, self.factors
        scales, shared = (
            np.sqrt(factors.covariance.diagonal()),
            (factors.covariance - factors.noise).diagonal(),
        )
        skewness = held.third_moments / scales**3
        bend, unit = (
            self._white @ (0.6 * skewness * shared / scales),
            self._white @ factors.loadings,
        )
        return float(np.square(bend - unit @ np.linalg.lstsq(unit, bend)[0]).sum())

    @cached_property
    def leaves_little(self) -> bool:
        """Whether what is left between blocks is no more than noise, or slight."""
        white, factors = self._white, self.factors
        first = np.linalg.eigvalsh(white @ (factors.covariance - factors.noise) @ white)[-1]
        slight = max(_SLIGHT, _SLIGHT_SHARE * min(first, 25)) + min(self._bend, _MOST_BEND * first)
        return bool(np.linalg.eigvalsh(self._left)[-1] < max(_ABOVE_NOISE * self._chance, slight))

    @cached_property
    def shows_all(self) -> bool:
        """Whether one factor fewer would leave more than noise. The graph may claim too many."""
        fewer = self.factors.count - 1
        left = self.refitted(self.roles, fewer)._left if fewer else self._between
        return bool(np.linalg.eigvalsh(left)[-1] > _ABOVE_NOISE * self._chance)

    @property
    def _between(self) -> Floats:
        white = inverse_square_root(self.held.covariance * ~self.roles.apart)
        return np.asarray(white @ self.held.covariance @ white * self.roles.apart)

    @cached_property
    def _left(self) -> Floats:
        left = self._white @ (self.held.covariance - self.factors.covariance) @ self._white
        return np.asarray(left * self.roles.apart)

    def refitted(self, roles: FeatureRoles, count: int) -> "FactorChoice":
        """Fit so many factors, with no pattern."""
        none = np.zeros((len(roles.owner), 0), bool)
        return FactorChoice(
            self.held, roles, fit_factors(self.held.covariance, roles.block, none, count)
        )

    def close_pair(self) -> LocalDependence | None:
        """Return two proxies that share their noise, if that and no further factor is the misfit.

        A close pair can draw a factor to itself, so it is sought among the partial correlations.
        """
        precision, owner = np.linalg.inv(self.held.covariance), self.roles.owner
        scales = np.sqrt(precision.diagonal())
        partial = -precision / scales / scales[:, None] * self.roles.apart
        axis = np.square(np.linalg.eigh(self._left)[1][:, -1])
        is_plain = np.sort(axis)[-2:].sum() > _IN_A_PAIR
        pair = (
            np.argsort(axis)[-2:]
            if is_plain
            else np.unravel_index(np.abs(partial).argmax(), partial.shape)
        )
        if not (self.roles.apart[*pair] and self.roles.as_drawn[list(pair)].all()):
            return None
        one, other = sorted(owner[list(pair)].tolist())
        link = LocalDependence(one, other, 0, 0)
        roles = FeatureRoles(_relaxed(self.roles.structure, link), owner)
        if len(set(roles.block)) < 2 * self.factors.count + 2:
            return None
        joined = self.refitted(roles, self.factors.count)
        if not (is_plain or joined.leaves_little):
            return None
        noise = joined.factors.noise[np.ix_(pair, pair)]
        size = float(noise[0, 1] / np.sqrt(noise[0, 0] * noise[1, 1]))
        gain = (
            max(self._discrepancy - joined._discrepancy, 0) ** 0.5
            / np.median(self._variances[self.roles.apart]) ** 0.5
        )
        p_value = smallest_of([2 * ndtr(-gain)], int(roles.apart.sum() / 2))
        is_clear = p_value < _CLEAR_LINK and abs(size) > _SLIGHT_PAIR
        return LocalDependence(one, other, size, p_value) if is_clear else None

    @property
    def _discrepancy(self) -> float:
        """Twice the normal log-likelihood of a row, negated and less a constant."""
        fitted = self.factors.covariance
        misfit = np.trace(np.linalg.solve(fitted, self.held.covariance))
        return float(np.linalg.slogdet(fitted)[1] + misfit)

    def direct_link(self) -> LocalDependence | None:
        """Return the clearest link of a proxy to the treatment or outcome that the graph lacks."""
        held, rows, found = self.held, self.held.sample.rows, []
        values = filled_in(held.residuals, np.linalg.inv(self.factors.covariance))
        got = held.sample.layout.treatment.indicators(rows.arm)[:, 1:]
        ends: list[tuple[Literal["treatment", "outcome"], Floats, Floats, np.ndarray]] = [
            ("treatment", got, held.design, self.roles.allowed[1]),
            (
                "outcome",
                rows.outcome[:, None],
                np.hstack([held.design, got]),
                self.roles.allowed[0],
            ),
        ]
        for end, targets, given, apart in ends:
            if apart.sum() < self.factors.count + 2:  # with fewer, no one proxy stands out
                continue
            own, root = values[:, apart], np.sqrt(held.shares)[:, None]
            scores = own @ self.factors.unbiased_weights(apart)[apart]
            design = np.hstack([given, scores, values[:, ~apart & self.roles.allowed[0]]])
            both = np.hstack([own - scores @ self.factors.loadings[apart].T, targets])
            both[:, apart.sum() :] -= design @ np.linalg.lstsq(design * root, targets * root)[0]
            both[:, : apart.sum()] = _less_conditioning(both[:, : apart.sum()], given, root)
            both /= np.sqrt(held.shares @ both**2) + 1e-6
            for target in both.T[apart.sum() :]:
                products = both[:, : apart.sum()] * target[:, None]
                sizes, errors = held.shares @ products, self._errors(products) + 1e-9
                at = int(np.abs(sizes / errors).argmax())
                p_value = smallest_of([2 * ndtr(-abs(sizes[at] / errors[at]))], 2 * len(sizes))
                column = int(self.roles.owner[apart][at])
                if p_value < _CLEAR_LINK and abs(sizes[at]) > _SLIGHT_LINK:
                    found.append(LocalDependence(column, end, float(sizes[at]), p_value))
        return min(found, key=lambda link: link.p_value, default=None)


def _less_conditioning(values: Floats, given: Floats, root: Floats) -> Floats:
    return np.asarray(values - given @ np.linalg.lstsq(given * root, values * root)[0])


def choose_factors(
    sample: Sample,
    structure: Structure,
    measures: Sequence[Sequence[int]],
    *,
    curves: bool,
    relax: bool = True,
    most: int = MAX_DIMENSIONS,
    straight: FactorChoice | None = None,
) -> FactorChoice | None:
    """Start from the columns that measure each of the graph's causes, and add what the data show.

    Return None if the proxies that vary are too few for those causes. A `straight` choice, made
    without `curves` and on the same rows, stands unless the covariates need some.
    """
    part, columns = thinned(sample, _HELD_ROWS), structure.z_columns + structure.x_columns
    covariates = Basis.of(sample.layout.variables, structure.covariates)
    straight = straight if straight and straight.held.sample is part else None
    held = (
        straight.held
        if straight
        else Measurements(part, ProxyFeatures.of(part, columns, covariates))
    )
    unresolved = tuple[int, ...]()
    owner, structure = held.features.owner, structure.as_level_4()
    roles = FeatureRoles(structure.without(tuple(set(columns) - set(owner.tolist()))), owner)
    pattern = np.array([np.isin(owner, own) for own in measures]).T
    # Without a proxy of its own, a cause could be any mixture of the others and itself.
    is_named = len(measures) > 1 and pattern[pattern.sum(axis=1) == 1].any(axis=0).all()
    most = min(most, roles.most_dimensions)
    most = max(most, is_named * min(MAX_DIMENSIONS, *roles.drawn.sum(axis=1), len(measures)))
    if len(owner) < 2 or most < len(measures):
        return None
    if curves and covariates.width:
        covariates, unresolved = _shapes(sample, held)
    if covariates.curved:
        held = Measurements(part, ProxyFeatures.of(part, columns, covariates))
    elif straight:
        return replace(straight, unresolved=unresolved) if unresolved else straight
    search = partial(_search, held, roles, pattern, is_named=is_named, relax=relax, most=most)
    choice = search(len(measures))
    # A factor that is slight among the proxies still confounds, and then shows as their links.
    while choice.may_lack_a_factor and choice.factors.count < min(most, roles.most_dimensions):
        wider = search(choice.factors.count + 1)
        if len(wider.links) >= len(choice.links) or not wider.shows_all:
            break
        choice = wider
    named, factors = is_named * len(measures), choice.factors
    if named:
        factors = fit_factors(held.covariance, choice.roles.block, pattern, factors.count - named)
    factors = _upright(promax(factors) if factors.count > 1 and not named else factors, named)
    return replace(choice, factors=factors, named=named, unresolved=unresolved)


def _search(
    held: Measurements,
    roles: FeatureRoles,
    pattern: np.ndarray,
    fewest: int,
    *,
    is_named: bool,
    relax: bool,
    most: int,
) -> FactorChoice:
    """Add factors, or allow for links, until little is left."""
    count, links = fewest, list[LocalDependence]()
    while True:
        choice = FactorChoice(
            held, roles, fit_factors(held.covariance, roles.block, pattern[:, :0], count)
        )
        is_enough = choice.leaves_little
        if is_named and count > roles.most_dimensions:  # only the graph gives so many
            choice = replace(choice, factors=fit_factors(held.covariance, roles.block, pattern, 0))
            is_enough = True
        link = choice.close_pair() or (choice.direct_link() if is_enough else None)
        fewer = link and FeatureRoles(_relaxed(roles.structure, link), roles.owner)
        is_allowed = relax and len(links) < _MOST_LINKS
        if link and fewer and is_allowed and fewer.most_dimensions >= count:
            roles, links, count = fewer, [*links, link], fewest
        elif not (is_enough or link) and count < min(most, roles.most_dimensions):
            count += 1
        else:
            left, is_enough = (link,) if link else (), is_enough or bool(link)
            return replace(choice, relaxed=tuple(links), left=left, is_enough=is_enough)


def _relaxed(structure: Structure, link: LocalDependence) -> Structure:
    """Move a block to the side that allows its link, or join two. With neither, leave one out."""
    moved = {structure.block_of(at) for at in (link.column, link.other) if isinstance(at, int)}
    to_z = link.other == "treatment" or any(map(structure.depends_on_arm, moved))
    to_x = link.other == "outcome" or any(map(structure.affects_outcome, moved))
    if to_z and to_x:
        return structure.without(structure.block_of(link.column))
    rest, block = structure.without(*moved), tuple(sorted(sum(moved, ())))
    rest = replace(rest, detached=rest.detached.difference(block * (to_z or to_x)))
    if to_z or not (to_x or rest.z):
        return replace(rest, z=(*rest.z, block))
    return replace(rest, x=(*rest.x, block))


def _shapes(sample: Sample, held: Measurements) -> tuple[Basis, tuple[int, ...]]:
    """Find the curves first, since one that was left out would pass for a dimension."""
    features, axes = held.features, np.linalg.eigh(held.covariance)[1][:, :-4:-1]

    def proxies(rows: Rows) -> tuple[Floats, Floats]:
        scores = np.nan_to_num(features.residuals(rows.values, features.design(rows.values))) @ axes
        return scores, scores

    bases, unresolved = needed_terms(sample, features.covariates, proxies)
    return bases[-1], unresolved


def _upright(factors: Factors, named: int) -> Factors:
    """Turn each factor towards its strongest loadings, and sort the unnamed by strength."""
    scaled = factors.loadings / np.sqrt(factors.covariance.diagonal())[:, None]
    order = np.r_[:named, named + np.argsort(-np.square(scaled[:, named:]).sum(axis=0))]
    return factors.rotated(np.diag(np.where((scaled**3).sum(axis=0) < 0, -1.0, 1))[:, order])
