"""From the syntax tree to text, for this tool, Storm and PRISM."""
