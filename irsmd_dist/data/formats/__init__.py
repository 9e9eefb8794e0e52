"""The readers for each data format. `detect.reader_for` chooses among them."""
