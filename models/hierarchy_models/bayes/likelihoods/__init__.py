"""The models, one for each kind of hidden cause.

none                 regression
several traits       regression ─► normal_traits
classes, or a trait  tabulation ─► lines ─► pieces, formulas, tilted_chances ─► latent

`by_row` writes any of them as PyMC users do, and `rivals` makes several that can be compared.
"""
