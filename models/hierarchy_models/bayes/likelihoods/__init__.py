"""The models: a hidden cause, and adjustment for observed classes.

tabulation ─► lines ─► pieces, formulas ─► latent ─► by_row, rivals        adjustment_model
"""
