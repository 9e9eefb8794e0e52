"""Convert a file's cells to the model's numeric columns: parsing, one-hot encoding, filling and scaling."""
