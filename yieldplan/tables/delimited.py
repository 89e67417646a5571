from yieldplan.tables.formats.text import decode

__all__ = ["decode"]
