"""Tables as people save them: their separators, headings, dates and columns."""
