"""An MEMDP whose environments, its members, are a product that need not be listed."""
