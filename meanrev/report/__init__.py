"""What a user is shown: words, tables, figures and pages, and the folder that holds them."""
