"""Text for pages and spreadsheets, in which a user's words stay words."""
