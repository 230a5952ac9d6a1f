"""The one loop that plans, makes and stores runs, and runs as tables."""
