"""What a session shows: its own pages, the list of all views, pictures, and the HTML report."""
