"""What the page's processes run: a view for each screen, which is a client of the services."""
