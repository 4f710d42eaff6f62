"""`fbpick review`: a page on this machine for looking at picks and mending them."""
