"""Models of the likelihood as a function of the inputs. `protocol` says what one must do."""
