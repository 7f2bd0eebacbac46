"""Several continuous hidden causes, at levels 2 to 4, by a doubly robust bridge.

proxy_features     each proxy as a number or a few, less what the covariates explain
factor_analysis    loadings from their covariance, and blanks from the loadings
proximal           the outcome and treatment bridges on factor scores, and their totals
traits_fit         those as a `Fit`, with what each cause does; `factor_model` is what is stored
"""
