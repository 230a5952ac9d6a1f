"""The result of a calibration: its verdict, sensitivity and predictions."""
