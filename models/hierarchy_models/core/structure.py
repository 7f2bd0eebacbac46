"""Which column plays which role, and the independences that a model may use."""

from dataclasses import dataclass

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
    by
        At level 1, the categorical covariates whose combinations are the classes.
    """

    level: int
    z: Blocks = ()
    x: Blocks = ()
    covariates: tuple[int, ...] = ()
    detached: frozenset[int] = frozenset()
    by: tuple[int, ...] = ()

    @property
    def z_columns(self) -> tuple[int, ...]:
        return tuple(sorted(column for block in self.z for column in block))

    @property
    def x_columns(self) -> tuple[int, ...]:
        return tuple(sorted(column for block in self.x for column in block))

    def depends_on_arm(self, block: tuple[int, ...]) -> bool:
        """Whether a block's distribution within a class may differ by arm."""
        return self.level >= 3 and block in self.z and not self.detached.issuperset(block)

    def affects_outcome(self, block: tuple[int, ...]) -> bool:
        """Whether the outcome's distribution within a class and arm may depend on a block."""
        return self.level == 4 and block in self.x and not self.detached.issuperset(block)
