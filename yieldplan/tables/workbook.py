from yieldplan.tables.table import MAX_EXPANDED_BYTES

__all__ = ["MAX_EXPANDED_BYTES"]
