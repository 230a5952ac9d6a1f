"""The part of the prior that waves leave: its checks, its samplers and its volume."""
