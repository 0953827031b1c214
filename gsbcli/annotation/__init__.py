"""Clusters, their marker genes, and the lineages that a map makes of them."""
