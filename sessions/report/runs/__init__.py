"""The pages about single runs, and tables of them."""
