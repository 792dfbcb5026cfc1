"""The one reader of a broker's statement, and what each broker calls things."""
