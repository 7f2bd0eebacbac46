"""How the estimates move if the graph lacks an edge.

proxy_scores   each proxy as a standard score, and least squares on those
side_moments   the moments of Z and X, on as many variates as the classes need
corrections    the estimates at any strength of each kind of edge
tipping        the least strength at which a conclusion falls
"""
