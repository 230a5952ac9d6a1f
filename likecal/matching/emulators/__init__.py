"""History matching's emulators of one output each, and their validation: arrays in, arrays out."""
