"""The results of a sweep: the columns of its tables, and the folder or memory that stores them."""
