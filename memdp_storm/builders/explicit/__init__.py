"""Models whose states and transitions are listed one by one."""
