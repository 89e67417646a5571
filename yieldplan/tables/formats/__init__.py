"""From each way of saving a table to its header and rows."""
