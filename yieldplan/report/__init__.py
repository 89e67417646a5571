"""Results in a planner's words: shared phrasing, charts, and self-contained HTML pages."""
