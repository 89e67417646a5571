"""Counts in words, for warnings."""


def count(number: int, noun: str = "run") -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
