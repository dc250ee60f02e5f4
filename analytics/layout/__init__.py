"""Logical replication: three copies of a file's rows, each partitioned on another column.

The file is cut, in its own order, into *super-extents*. Each is kept three times, once per
*dimension*. A copy is split into *extents* by ranges of its dimension's column, and each extent
into *cells* by ranges of the next dimension's. So extent j of a dimension holds exactly the rows
of cell j in every extent of the dimension before it, which is what makes recovery cheap.

`placement`, `manifest`, `reader`, `slices` and `tasks` load neither Arrow nor NumPy, so any node
may import them.
"""
