"""The paper's estimators of the classes, without refinement: PARAFAC and SPO."""
