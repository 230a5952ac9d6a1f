"""Where to make the next runs."""
