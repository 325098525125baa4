"""New MEMDPs from old ones: products, sinks, restrictions and the paper's purge."""
