"""Find data files and open them as bytes or text, including those inside a zip archive or a workbook."""
