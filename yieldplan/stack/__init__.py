"""The whole stack as local processes, for `yieldplan up` and `yieldplan demo`."""
