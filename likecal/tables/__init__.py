"""Files as people save them: encodings, grids, numerals and workbooks."""
