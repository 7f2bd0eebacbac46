"""One likelihood for any table at levels 2 and 3, with classes or a trait as the hidden cause.

model/       columns as items, rows in batches, blocks as factors, and their mixture
search/      coded rows, starts, and the climb
inference/   the outcome's means, errors, tests of independence, and what is reported
selection    how many classes, or a trait; `mending` allows for dependences that the graph lacks
latent_fit   the chosen model as a `Fit`; `stored_model` is what a result keeps of it
"""
