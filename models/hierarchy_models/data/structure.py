"""Which column plays which role, and the independences that a model may use."""

from dataclasses import dataclass, replace
from functools import cached_property

Blocks = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Structure:
    """A level's model, with columns given by their place in `Rows.values`.

    Attributes
    ----------
    level
        1 to 4. With no proxies the model is adjustment for the covariates.
    z, x
        The proxies in blocks. Blocks are mutually independent given the class, the covariates
        and the arm. Columns within one block may depend on each other in any way.
    covariates
        The observed columns that every statement is conditioned on.
    detached
        Proxies that are independent of treatment and outcome given the class and covariates,
        beyond those that the level makes so.
    apart_from_covariates
        Proxies that are independent of the covariates given the class and the arm.
    by
        At level 1, the categorical covariates whose combinations are the classes.
    """

    level: int
    z: Blocks = ()
    x: Blocks = ()
    covariates: tuple[int, ...] = ()
    detached: frozenset[int] = frozenset()
    by: tuple[int, ...] = ()
    apart_from_covariates: frozenset[int] = frozenset()

    @property
    def z_columns(self) -> tuple[int, ...]:
        return tuple(sorted(column for block in self.z for column in block))

    @property
    def x_columns(self) -> tuple[int, ...]:
        return tuple(sorted(column for block in self.x for column in block))

    def depends_on_arm(self, block: tuple[int, ...]) -> bool:
        """Whether a block's distribution within a class may differ by arm."""
        return self.level >= 3 and block in self.z and not self.detached.issuperset(block)

    @cached_property
    def apart_from_arm(self) -> frozenset[int]:
        """The columns of every block that does not depend on the arm."""
        return frozenset().union(*(own for own in self.z + self.x if not self.depends_on_arm(own)))

    def affects_outcome(self, block: tuple[int, ...]) -> bool:
        """Whether the outcome's distribution within a class and arm may depend on a block."""
        return self.level == 4 and block in self.x and not self.detached.issuperset(block)

    def as_two_sides(self) -> "Structure":
        """Give up every independence that the level does not need."""
        return replace(self, z=(self.z_columns,), x=(self.x_columns,), detached=frozenset())

    def as_level_4(self) -> "Structure":
        """Say the same with level 4, where only `detached` proxies are apart from both ends."""
        return self if self.level == 4 else replace(self, level=4, detached=self.apart_from_arm)

    def block_of(self, column: int) -> tuple[int, ...]:
        return next(block for block in self.z + self.x if column in block)

    def joined(self, one: int, other: int) -> "Structure":
        """Let two proxies depend on each other. Their block goes to Z if either must be there."""
        blocks = self.block_of(one), self.block_of(other)
        rest, both = self.without(*blocks), tuple(sorted({*blocks[0], *blocks[1]}))
        if not rest.z or any(map(self.depends_on_arm, blocks)):
            return replace(rest, z=(*rest.z, both))
        return replace(rest, x=(*rest.x, both))

    def tied_to_arm(self, column: int) -> "Structure":
        """Let a proxy be related to the treatment, which takes level 3."""
        block = self.block_of(column)
        rest = replace(self.without(block), level=3, detached=self.apart_from_arm - set(block))
        return replace(rest, z=(*rest.z, block))

    def without(self, *groups: tuple[int, ...]) -> "Structure":
        """Leave out some proxies, and any block that they leave empty."""
        gone = set[int]().union(*groups)
        z, x = (
            tuple(filter(None, (tuple(at for at in block if at not in gone) for block in side)))
            for side in (self.z, self.x)
        )
        return replace(self, z=z, x=x)
