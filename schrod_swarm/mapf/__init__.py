"""Multi-agent path finding (MAPF): a graph in, paths out. It knows nothing of maps or policies."""
