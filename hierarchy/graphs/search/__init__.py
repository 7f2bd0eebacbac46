"""The search for roles, on a graph whose sets of nodes are bit masks."""
