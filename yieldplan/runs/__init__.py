"""Past runs as users state them, checked and tidied."""
