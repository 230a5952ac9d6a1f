"""The SQLite store, its codec, and what has changed since it was written.

The format's number is SQLite's `user_version`. Formats 1 and 2 have the same tables as 3, but no whole outputs.

- `tracks`: `name` (calibrate, match or predict/NAME), `current`, `definition` (priors, targets, seed, settings) and
  `simulator` (digests, and `reading`, the version of the rules by which labels were read).
- `batches`: `track`, `number`, `stage`, `size` and `plan`, which has each run's inputs, seed and proposal density, and
  the planner's notes. `likecal/notes.py` lists their keys. Any may be absent, and another release starts without what
  is inside `memory`.
- `runs`: `track`, `id`, `seed`, `status` (done or failed), `seconds`, `message` and `outputs`.
- `set_aside`: as `runs`, for those that were made again after a fix or a retry.
- `records`: `track`, `name` and `record`. The names are `region`; `aims`; `doubted`, once a warning about an earlier
  reading has been given; `checked`, an emulator's draws and their check, even if the weights are the answer; and
  `retried`, with the `ids` that were made pending.

Each blob is a CRC-32 of the rest (4 bytes, little-endian), one line of JSON, and then the bytes of its arrays in C
order. In the JSON an array is {"$array": [dtype, shape, offset]}, a key that starts with $ has a second one, and NaN
and Infinity are numbers.

A target's output has the shape (replicates, cells), with a first axis for denominators and for each input that the
target estimates. Outputs whose names start with "likecal." hold other outputs' labels and pairs, remarks on how they
were read, and the whole outputs that `problem/outputs/whole.py` describes. When the data's cells change, the targets'
outputs are worked out again from those, in one transaction.
"""
