"""HTML pages that need no network, from the templates beside them."""
