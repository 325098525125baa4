"""What a strategy is: its graph, its claim, its file and its controller."""
