"""Graph algorithms: strongly connected components (SCCs), maximal end components (MECs) and reachability."""
