from yieldplan.tables.formats.json_records import parse_json

__all__ = ["parse_json"]
