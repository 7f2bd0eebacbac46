"""What a result keeps of a fitted likelihood. Fields are plain, to be stored."""

from base64 import b64decode, b64encode
from dataclasses import dataclass, replace
from math import prod

import numpy as np
from scipy.optimize import linear_sum_assignment

from hierarchy_models.data.hidden import Hidden, hidden_cause
from hierarchy_models.data.sample import Floats
from hierarchy_models.estimators.fit import Fit
from hierarchy_models.estimators.latent.model.block_factors import Form
from hierarchy_models.estimators.latent.model.mixture import Mixture, Tables
from hierarchy_models.estimators.latent.model.table_coding import Coding, Matrix, as_matrix
from hierarchy_models.inference.influence import Uncertain

_FAR_APART = 5.0  # standard errors
_NEGLIGIBLE = 0.1  # of the rows for a share, and of the outcome's standard deviation for an effect


@dataclass(frozen=True)
class StoredModel:
    """The meaning of `point` is fixed by the order of the terms in `block_factors` and `hidden`."""

    coding: Coding
    classes: int | None  # None for a trait
    degree: int  # as in `Form`, like the next
    slopes_by_class: bool
    point: tuple[float, ...]
    coefficients: tuple[Matrix, ...]  # [arm, function of the node, design column]
    groups: Matrix  # [node, reported class]: how much of the node belongs to it
    packed_covariance: str  # the lower triangle by rows, as little-endian doubles in Base64
    shifts: tuple[float, ...] = ()  # [reported class × effect]: less this model's, if they differ
    degrees_of_freedom: int | None = None  # of intervals, if there are clusters

    @classmethod
    def of(cls, coding: Coding, form: Form, parameters: Uncertain, groups: Floats) -> "StoredModel":
        """Take the point and then the flattened coefficients, as one vector."""
        shape = len(coding.arms), form.hidden.basis.shape[1], coding.width
        point, coefficients = np.split(parameters.value, [-prod(shape)])
        lower = parameters.covariance[np.tri(len(parameters.value), dtype=bool)]
        return cls(
            coding,
            None if form.hidden.dimensions else form.hidden.nodes,
            form.degree,
            form.slopes_by_class,
            tuple(point.tolist()),
            tuple(map(as_matrix, coefficients.reshape(shape))),
            as_matrix(groups),
            b64encode(lower.astype("<f8").tobytes()).decode(),
            degrees_of_freedom=parameters.source.sample.layout.degrees_of_freedom,
        )

    @property
    def hidden(self) -> Hidden:
        return hidden_cause(None, self.classes)

    def tables(self) -> Tables:
        form = Form(self.hidden, self.degree, self.slopes_by_class)
        return Tables(Mixture(self.coding, form), np.array(self.point))

    def covariance(self) -> Floats:
        """Return that of the point, and then of the flattened coefficients."""
        lower = np.zeros([len(self.point) + np.size(self.coefficients)] * 2)
        entries = np.frombuffer(b64decode(self.packed_covariance), "<f8")
        lower[np.tri(len(lower), dtype=bool)] = entries
        return lower + np.tril(lower, -1).T


@dataclass(frozen=True, kw_only=True)
class ModelledFit(Fit):
    """A fit of the classes by likelihood, which can place a row in them."""

    model: StoredModel

    def model_for(self, reported: Fit) -> StoredModel | None:
        """Return the model with the classes of a fit by moments, and with its effects.

        Each class goes to the nearest reported one. If those are unlike, there is no such model.
        """
        ours, theirs = self.classes, reported.classes
        assert ours is not None and theirs is not None
        if not (np.isfinite(theirs.table.value).all() and theirs.shares.value.min() > 0):
            return None
        noise = np.mean(ours.table.se**2, axis=0) + np.mean(theirs.table.se**2, axis=0) + 1e-30
        distances = (np.square(ours.table.value[:, None] - theirs.table.value) / noise)[
            ..., 1:
        ].sum(2)
        nearest, (matched, to) = distances.argmin(axis=1), linear_sum_assignment(distances)
        nearest[matched] = to
        groups = np.eye(len(theirs))[nearest]
        shares = ours.shares.value @ groups
        pooled = (groups.T * ours.shares.value / shares[:, None]) @ ours.effects.value
        shifts = (theirs.effects.value - pooled)[:, 1:].ravel()
        scale = self.model.coding.outcome.family.scale
        for gaps, own, other, unit in (
            (theirs.shares.value - shares, ours.shares, theirs.shares, 1),
            (shifts, ours.effects[:, 1:], theirs.effects[:, 1:], scale),
        ):
            noise = np.sqrt(np.mean(own.se**2) + np.mean(other.se**2))
            if np.abs(gaps).max() > np.fmax(_FAR_APART * noise, _NEGLIGIBLE * unit):
                return None
        return replace(
            self.model, groups=as_matrix(self.model.groups @ groups), shifts=tuple(shifts.tolist())
        )
