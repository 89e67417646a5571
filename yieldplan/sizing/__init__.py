"""From a posterior and an order to a batch size, its costs and the value of knowing more."""
