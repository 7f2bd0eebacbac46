"""One likelihood for any table at levels 2 and 3, with classes or a trait as the hidden cause.

model/          columns as items, rows in batches, blocks as factors, and their mixture
search/         coded rows, starting values, and maximisation
means/          the outcome's and the proxies' means at each node, with their influence
score_tests/    tests of the independences that the model assumes
cells/          the same model for two categorical proxies, on the table of counts
latent_fit      a maximum as a `Fit`; `stored_model` is what a result keeps of it
"""
